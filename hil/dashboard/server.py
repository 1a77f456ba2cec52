"""Serves the page, and the two questions that it asks every second."""

import asyncio
import ipaddress
import math
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from hil.charts.assets import shared_assets
from hil.config.mqtt import Broker
from hil.core.caveats import in_the_gauges_words
from hil.core.errors import InputError
from hil.dashboard.card import ChannelView
from hil.dashboard.feed import keep_feeding
from hil.dashboard.history import History
from hil.dashboard.lab import Lab

_SHOWN_BUCKETS = 700
_TELL_EVERY_S = 0.1
_LAST_WORDS_S, _RECORDED_WITHIN_S = 1.0, 1.0
# Windows' registry often has the wrong type for a script.
_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@dataclass(frozen=True)
class OwnRun:
    """The one bench that `run` shows. Its recording has what came before we listened."""

    root: str
    folder: Path
    tell_progress: Callable[[dict[str, int]], None] | None = None
    """Of the latest sample that has arrived from each channel."""


async def serve(listener: socket.socket, broker: Broker, own: OwnRun | None, stop: asyncio.Event) -> None:
    lab = Lab(str(broker))
    site = _Site(lab, own, local=ipaddress.ip_address(listener.getsockname()[0]).is_loopback)
    runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        async with asyncio.TaskGroup() as tasks:
            feeding = tasks.create_task(keep_feeding(lab, broker, own.root if own else None))
            await web.SockSite(runner, listener).start()
            telling = tasks.create_task(_keep_telling(lab, own))
            await stop.wait()
            await site.say_farewell()
            feeding.cancel()
            telling.cancel()
    finally:
        await runner.cleanup()


async def _keep_telling(lab: Lab, own: OwnRun | None) -> None:
    told: dict[str, int] = {}
    while own and own.tell_progress:
        await asyncio.sleep(_TELL_EVERY_S)
        channels = lab.benches[own.root].channels if own.root in lab.benches else {}
        if (seqs := {name: view.seq for name, view in channels.items() if view.seq is not None}) != told:
            own.tell_progress(told := seqs)


class _Site:
    def __init__(self, lab: Lab, own: OwnRun | None, *, local: bool) -> None:
        self._lab, self._own, self._local = lab, own, local
        self._reader = ThreadPoolExecutor(1, "recorded history")
        self._readings = WeakKeyDictionary[History, tuple[int | None, asyncio.Task[None]]]()
        self._pages: set[web.WebSocketResponse] = set()
        self._assets: dict[str, str] = {}

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard])
        application.router.add_get("/api/overview", self._overview)
        application.router.add_get("/api/channel", self._channel)
        application.router.add_get("/api/farewell", self._farewell)
        application.router.add_get("/{name:[^/]*}", self._asset)
        return application

    async def say_farewell(self) -> None:
        """A run may end with its trip, sooner than a page asks again. Its `offline` comes after all else."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORDS_S):
                while self._pages and self._own and not self._has_ended(self._own.root):  # noqa: ASYNC110
                    await asyncio.sleep(_TELL_EVERY_S / 5)
        last = to_json(self._lab.overview(), inf_nan_mode="null").decode()
        farewells = [asyncio.create_task(_send_and_close(page, last)) for page in self._pages]
        if farewells:
            await asyncio.wait(farewells, timeout=_LAST_WORDS_S / 2)

    def _has_ended(self, root: str) -> bool:
        return root in self._lab.benches and self._lab.benches[root].status.get("state") == "offline"

    async def _farewell(self, request: web.Request) -> web.WebSocketResponse:
        # A browser lets any site open a WebSocket.
        if request.headers.get("Origin", "").partition("://")[2] != request.host:
            raise web.HTTPForbidden(text="Only the dashboard's own page may listen here.")
        page = web.WebSocketResponse(max_msg_size=1)
        await page.prepare(request)
        self._pages.add(page)
        try:
            await page.receive()
        finally:
            self._pages.discard(page)
        return page

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site could point a name of its own at loopback, and read us through the user's browser.
        if self._local and not _is_loopback(request.host):
            raise web.HTTPForbidden(text="Open this dashboard as localhost or 127.0.0.1.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _asset(self, request: web.Request) -> web.Response:
        if not self._assets:
            page = Path(__file__).with_name("page")
            self._assets = shared_assets() | {path.name: path.read_text("utf-8") for path in page.iterdir()}
        if (name := request.match_info["name"] or "index.html") not in self._assets:
            raise web.HTTPNotFound
        return web.Response(text=self._assets[name], content_type=_TYPES[Path(name).suffix])

    async def _overview(self, _: web.Request) -> web.Response:
        return _json(self._lab.overview())

    async def _channel(self, request: web.Request) -> web.Response:
        """Between `from_s` and `to_s`, or over the `last_s`."""
        query, name = request.query, request.query.get("channel", "")
        bench = self._lab.benches.get(query.get("root", ""))
        if not (view := bench and bench.channels.get(name)):
            return _json({"series": {"time_s": []}, "events": [], "metadata": [], "loading": False})
        loading, trace = self._is_loading(name, view), view.history.trace()
        try:
            from_s, to_s, last_s = (float(query.get(key, math.inf)) for key in ("from_s", "to_s", "last_s"))
        except ValueError:
            raise web.HTTPBadRequest(text="from_s, to_s and last_s are numbers.") from None
        series = trace.series(_SHOWN_BUCKETS, from_s if "from_s" in query else trace.last_s - last_s, to_s)
        measures, metadata = view.description.get("gauge_measures"), view.description.get("metadata", [])
        events = [
            event | {"message": in_the_gauges_words(event["message"], event["code"] != "note" and measures)}
            for event in view.history.events()
        ]
        return _json({"series": series, "events": events, "metadata": metadata, "loading": loading})

    def _is_loading(self, name: str, view: ChannelView) -> bool:
        """A test's recording is read when somebody first looks at it.

        A followed log's long history is recorded and not published, so it is read again after a leap.
        """
        history, test = view.history, view.description.get("test")  # the next test may replace both
        if not (own := self._own):
            return False

        async def read() -> None:
            await asyncio.sleep(_RECORDED_WITHIN_S * history.has_no_period)
            with suppress(InputError):  # what is live does not need it
                history.begin_with(
                    await asyncio.get_running_loop().run_in_executor(
                        self._reader, History.recorded, own.folder, name, history.gap_s, test
                    )
                )

        leap, last = history.unbroken_from if history.has_no_period else None, self._readings.get(history)
        if not last or (last[0] != leap and last[1].done()):
            last = self._readings[history] = leap, asyncio.create_task(read())
        return not last[1].done()


async def _send_and_close(page: web.WebSocketResponse, text: str) -> None:
    with suppress(ConnectionError):
        await page.send_str(text)
        await page.close()


def _is_loopback(host_and_port: str) -> bool:
    host = (
        host_and_port[1:].partition("]")[0] if host_and_port[:1] == "[" else host_and_port.partition(":")[0]
    )
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _json(content: object) -> web.Response:
    return web.Response(body=to_json(content, inf_nan_mode="null"), content_type="application/json")
