"""The dashboard of `run`. In a process of its own, no page can delay a reading or a limit."""

import asyncio
import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.config.dashboard import DashboardSettings, url_of
from hil.config.mqtt import MqttSettings
from hil.core.companion import start_companion
from hil.core.errors import InputError
from hil.dashboard.pace import DashboardPace

_NICENESS = 10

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
    from hil.dashboard.server import OwnRun, serve  # late, so that the service starts first

    threading.Thread(target=_end_with_the_service, daemon=True).start()
    table, root, folder = json.loads(request)
    broker = MqttSettings.model_validate(table).broker_at(table["broker"], "mqtt.broker")
    # The service reports a refused login.
    with suppress(ExceptionGroup), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(
            serve(listener, broker, OwnRun(root, Path(folder), _tell if paces else None), asyncio.Event())
        )


def _tell(seqs: dict[str, int]) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(seqs).encode() + b"\n")


def _end_with_the_service() -> None:
    sys.stdin.read()
    os._exit(0)
