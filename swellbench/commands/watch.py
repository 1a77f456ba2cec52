"""`swellbench watch`"""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from drivers.logs.files.containers import is_still_empty, refuse_unless_text
from drivers.logs.options import LogError
from estimator.cells.bpx_file import USUAL_CELL
from hil.config.alerts import AlertSettings
from hil.config.bench import FORMAT_VERSION, Config, checked
from hil.config.observer import cell_named
from hil.core.errors import InputError
from hil.recording.schema import FILE_NAME
from swellbench.offline.logs import opening_of
from swellbench.offline.sources import Request, observer_of, opened_source
from swellbench.options.requests import requests_of
from swellbench.serving import Options, serve


def main(arguments: Namespace) -> None:
    (request,) = requests_of(arguments, 1)
    goes_on = bool(arguments.out and (arguments.out / FILE_NAME).exists())
    table: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "bench": {"name": arguments.name},
        "channels": {"cell1": _channel(arguments.log, request, goes_on=goes_on)},
    }
    if os.environ.get(AlertSettings().url_env):
        table["alerts"] = {}
    config = checked(Config, table, "")
    config.as_written.update(table)
    options = Options(out=arguments.out, broker=arguments.broker, no_dashboard=arguments.no_dashboard)
    serve(options, config, lambda: config, [])


def _channel(log: Path, request: Request, *, goes_on: bool) -> dict[str, Any]:
    choices, cell = request.log, str(request.cell or USUAL_CELL)
    opening_of(choices, "expansion_um")
    observer_of({}, request)
    cycler = {
        "driver": "logfile",
        "path": str(log.expanduser().absolute()),
        "columns": dict(choices.columns),
        "units": dict(choices.units),
        "positive": choices.positive,
        "gauge_path": choices.gauge and str(choices.gauge.expanduser().absolute()),
        "gauge_offset_s": choices.gauge_offset_s,
        "gauge_scale": choices.gauge_scale,
    }
    measures, has_thermocouple = _sensors(log, request, goes_on=goes_on) or (
        cell_named(cell, "--cell").measurand.name,
        True,
    )
    return {
        "cell": cell,
        "observer": dict(request.observer),
        "cycler": {key: value for key, value in cycler.items() if value not in (None, {})},
        **({"gauge": {"driver": "aux", "measures": measures}} if measures else {}),
        **({"thermocouple": {"driver": "aux"}} if has_thermocouple else {}),
    }


def _sensors(log: Path, request: Request, *, goes_on: bool) -> tuple[str | None, bool] | None:
    """What the gauge measures, and whether there is a thermocouple. None while the files cannot tell.

    What `replay` would refuse is refused, unless a run is continued, which must outlast a missing share.
    """
    paths = [path.expanduser() for path in (log, request.log.gauge) if path]
    try:
        for path in paths:
            refuse_unless_text(path)
        if any(map(is_still_empty, paths)):
            return None
        with opened_source(log, request) as source:
            return source.measurand.name if source.has_gauge else None, source.has_thermocouple
    except (LogError, InputError) as error:
        if goes_on or isinstance(error.__cause__, PermissionError):  # which its writer's lock gives
            return None
        raise InputError(str(error)) from error
