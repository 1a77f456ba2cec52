"""`swellbench calibrate`"""

import json
import re
from argparse import Namespace
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.logs.half_cells.reader import HalfCell, read_half_cell
from drivers.logs.reader import Log, LogError
from drivers.logs.timing.intervals import USUAL_GAP_S
from estimator import CellError
from estimator.calibration.result import Calibration, calibrate
from estimator.calibration.runs import CalibrationError
from estimator.calibration.starting.materials import Side
from estimator.cells.document import Section, checked, read_document
from estimator.cells.parameters import Array
from estimator.measurands import MEASURANDS, THICKNESS, Measurand
from hil.config.observer import cell_named
from hil.core.errors import InputError
from hil.service import terminal
from swellbench.options.logs import describe, open_logs
from swellbench.output_files import check_picture_type, print_summary, replacing

_MOST_ROWS = 5_000_000
_ROWS_AT_ONCE = 100_000


def main(arguments: Namespace) -> None:
    limits_v = arguments.min_voltage, arguments.max_voltage
    if None not in limits_v and limits_v[0] >= limits_v[1]:
        raise InputError("--min-voltage must be below --max-voltage")
    picture = check_picture_type(arguments.plot or arguments.out.with_suffix(".png"))
    if picture.resolve() == arguments.out.resolve():
        raise InputError("--out and --plot name the same file; end --out in .json")
    if arguments.cell:
        cell_named(arguments.cell, "--cell")
    half_cells = *arguments.negative_electrode, *arguments.positive_electrode
    named = *arguments.logs, *arguments.gauge, *half_cells, Path(arguments.cell or "")
    inputs = [path for path in named if path.is_file()]
    negative = _half_cell(arguments.negative_electrode, "negative")
    positive = _half_cell(arguments.positive_electrode, "positive")
    lines, console = {}, terminal.console
    with ExitStack() as stack:
        cell_draft, picture_draft = (
            stack.enter_context(replacing(p, *inputs)) for p in (arguments.out, picture)
        )
        progress = stack.enter_context(terminal.progress_bars())
        logs, opened = [], [stack.enter_context(log) for log in open_logs(arguments.logs, arguments)]
        measurand = _measurand_of(opened)
        for log in opened:
            logs.append((log.path.name, _rows_of(log)))
            for doubt in log.doubts:
                console.print(f"{log.path}: {doubt}", style="yellow")
            lines[f"Log {len(logs)}"] = "; ".join(
                [str(log.path), *(f"{k}: {v}" for k, v in describe(log).items())]
            )
        bar = progress.add_task("Fitting", total=1)

        def show(fraction: float) -> None:
            progress.update(bar, completed=fraction)
            if not console.is_terminal:
                console.print(f"Fitting: {100 * fraction:.0f} %")

        try:
            result = calibrate(
                logs,
                read_document(arguments.cell) if arguments.cell else None,
                start_name=Path(arguments.cell or "").stem,
                negative=negative,
                positive=positive,
                limits_v=limits_v,
                ambient_c=arguments.ambient,
                gap_s=arguments.gap or USUAL_GAP_S,
                measurand=measurand,
                on_progress=show,
            )
            text = _as_json(result.document, arguments.out.stem, result.started_from)
            checked(json.loads(text))
        except CalibrationError as error:
            raise InputError(error) from error
        except CellError as error:
            raise InputError(
                f"the fit gives no working cell ({error}); check --cell and the voltage limits"
            ) from error
        cell_draft.write_text(text, encoding="utf-8")
        from swellbench.plots.calibration import draw  # matplotlib is slow to import

        draw(result, picture_draft)
    for warning in result.window.warnings:
        console.print(warning, style="yellow")
    print_summary(lines | _findings(result) | {"Wrote": f"{arguments.out} and {picture}"})


def _measurand_of(logs: list[Log]) -> Measurand:
    gauged = {log.measures: log.path for log in logs if "expansion_um" in log.columns}
    if len(gauged) > 1:
        kinds = ", and ".join(f"{path} has {measures}" for measures, path in gauged.items())
        raise InputError(f"{kinds}; a cell file is for one kind of gauge")
    return MEASURANDS[next(iter(gauged), "thickness")]


def _rows_of(log: Log) -> Array:
    parts: list[Array] = []
    try:
        rows = ((*row[:6], *reversed(row[6] or (None, None))) for row in log.full_rows())
        while part := list(islice(rows, _ROWS_AT_ONCE)):
            parts.append(np.array(part, dtype=float))
            if len(parts) * _ROWS_AT_ONCE > _MOST_ROWS:
                raise InputError(f"{log.path}: over {_MOST_ROWS} rows; one or two cycles are enough")
    except LogError as error:
        raise InputError(error) from error
    return np.concatenate(parts)


def _half_cell(paths: list[Path], side: Side) -> HalfCell | None:
    try:
        return read_half_cell(paths, side) if paths else None
    except LogError as error:
        raise InputError(f"--{side}-electrode {error}") from error


def _as_json(document: Section, title: str, start: str) -> str:
    header = document["Header"] | {
        "Title": title,
        "Description": f"Fitted by swellbench calibrate, from {start}.",
    }
    text = json.dumps(document | {"Header": header}, indent=2, allow_nan=False)
    return re.sub(r"\[\n[-+.,\deE\s]*\]", lambda numbers: " ".join(numbers[0].split()), text) + "\n"


def _findings(result: Calibration) -> dict[str, str]:
    cell, known, open_questions = result.cell, result.cell.known_errors, ", ".join(result.undetermined)
    window = f"from {cell.min_voltage_v:.3f} to {cell.max_voltage_v:.3f} V at rest"
    unit, per_um = cell.measurand.unit, cell.reading_per_um
    gauge = (
        f"{1e6 * known.expansion_m * per_um:.1f} {unit}" if cell.swells else "no gauge, so no expansion data"
    )
    stiffness = f"{per_um:.3g} {unit} per um, if the cell swells as much as the one that the fit started from"
    residuals = [f"{1000 * known.voltage_v:.1f} mV", gauge]
    if result.points.has_reference:
        residuals.append(f"{1000 * result.anode_residual_v:.1f} mV at the reference electrode")
    return {
        "Started from": result.started_from,
        "Capacity": f"{cell.nominal_capacity_ah:g} Ah, {window}",
        **({} if cell.measurand is THICKNESS else {"Fixture stiffness": stiffness}),
        "Residuals, RMS": "; ".join(residuals),
        "Fit": result.verdict,
        "Electrodes": f"the negative's capacity is known to {known.neg_stoichiometry:.0%} and the "
        f"positive's to {known.pos_stoichiometry:.0%}; the anode's potential to "
        f"{1000 * known.anode_v:.0f} mV and {known.anode_overpotential:.0%} of its overpotential",
        "Not determined": f"{open_questions}. These rest on the starting point."
        if open_questions
        else "nothing",
        "Next test": result.next_test,
    }
