"""The process behind the `simulated_bench` fixture. It ends when its standard input closes."""

import json
import signal
import sys
import threading
from pathlib import Path

from hil.core.errors import RunError
from hil.mqtt.embedded import embedded_broker
from swellbench.offline.simulation import simulated_config
from swellbench.serving import Options, serve


def _end_with_the_test() -> None:
    sys.stdin.read()
    signal.raise_signal(signal.SIGINT)


def _main(given: str, folder: str) -> None:
    config = simulated_config(json.loads(given))
    with embedded_broker(preferred_port=0) as started:
        broker = started()
        options = Options(out=Path(folder), broker=str(broker), no_dashboard=True, stay_up=True)
        threading.Thread(target=_end_with_the_test, daemon=True).start()
        ready = f"Ready: {broker.host} {broker.port} {json.dumps(config.root)}"
        serve(
            options,
            config,
            lambda: simulated_config(json.loads(given)),
            [],
            lambda: print(ready, flush=True),
        )


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        _main(*sys.argv[1:])
    except RunError as error:
        sys.exit(str(error))
