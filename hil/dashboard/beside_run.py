"""The dashboard of `run`. In a process of its own, no page can delay a reading or a limit."""

import asyncio
import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.config.dashboard import DashboardSettings, url_of
from hil.config.mqtt import MqttSettings
from hil.core.companion import start_companion
from hil.core.errors import InputError
from hil.dashboard.pace import DashboardPace

_NICENESS = 10
_FAREWELL_S = 2.0

Show = Callable[[MqttSettings, str, Path], str]


@contextmanager
def dashboard_beside_run(settings: DashboardSettings, pace: DashboardPace | None = None) -> Iterator[Show]:
    """Starts it. `Show` takes the broker, the topics' root and the run's folder, and says where it is."""
    process = start_companion(_main, settings.model_dump_json(), "paces" * bool(pace))

    def listen() -> None:
        with suppress(ValueError, OSError):  # a last line is cut short
            for line in process.stdout or ():
                if pace:
                    pace.heard(json.loads(line))

    listener = threading.Thread(target=listen, name="dashboard's pace", daemon=True)

    def show(mqtt: MqttSettings, root: str, folder: Path) -> str:
        assert process.stdin
        assert process.stdout
        with suppress(OSError):  # it has said why
            request = [mqtt.model_dump(mode="json", exclude_unset=True), root, str(folder)]
            print(json.dumps(request), file=process.stdin, flush=True)
        answer = process.stdout.readline() or '"The dashboard did not start. The run goes on"'
        listener.start()
        return json.loads(answer)

    try:
        yield show
    finally:
        if listener.is_alive():  # it tells the open pages how the run ended
            with suppress(OSError, subprocess.TimeoutExpired):
                print(file=process.stdin, flush=True)
                process.wait(_FAREWELL_S)
        process.kill()
        if listener.is_alive():
            listener.join()
        process.communicate()


def _main(settings: str, paces: str) -> None:
    try:
        listener = DashboardSettings.model_validate_json(settings).listen()
    except InputError as error:
        print(json.dumps(f"The run goes on, but {error}"), flush=True)
        return
    with suppress(OSError):  # the service has given up already
        os.write(1, json.dumps(f"Dashboard: {url_of(listener)}").encode() + b"\n")
    if not (request := sys.stdin.readline()):
        return
    if hasattr(os, "nice") and not paces:
        os.nice(_NICENESS)
    logging.disable()
    farewells: list[Callable[[], object]] = []
    threading.Thread(target=_end_with_the_service, args=[farewells], daemon=True).start()
    from hil.dashboard.server import OwnRun, serve  # late, so that the service starts first

    table, root, folder = json.loads(request)
    broker = MqttSettings.model_validate(table).broker_at(table["broker"], "mqtt.broker")
    # The service reports a refused login.
    with suppress(ExceptionGroup), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        stop, loop = asyncio.Event(), runner.get_loop()
        farewells.append(lambda: loop.call_soon_threadsafe(stop.set))
        runner.run(serve(listener, broker, OwnRun(root, Path(folder), _tell if paces else None), stop))
        os._exit(0)  # a recording that is being read would hold the exit up


def _tell(seqs: dict[str, int]) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(seqs).encode() + b"\n")


def _end_with_the_service(farewells: list[Callable[[], object]]) -> None:
    sys.stdin.readline()
    with suppress(RuntimeError):  # the loop has ended
        for farewell in farewells:
            farewell()
            time.sleep(_FAREWELL_S)
    os._exit(0)
