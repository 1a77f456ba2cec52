"""Calibrates a cell from tables, and holds the result."""

import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.logs.choices import LogChoices
from drivers.logs.half_cells.reader import HalfCell, read_half_cell
from drivers.logs.reader import Log, LogError
from drivers.logs.timing.intervals import USUAL_GAP_S
from estimator import Cell, CellError
from estimator.calibration import result as fitting
from estimator.calibration.advice import not_followed
from estimator.calibration.fitting.simulation import VOLTAGE
from estimator.calibration.runs import CalibrationError
from estimator.calibration.starting.full_cell import is_a_full_cell
from estimator.calibration.starting.materials import Side
from estimator.cells.document import checked, read_document
from estimator.compiled import Array
from estimator.measurands import MEASURANDS, THICKNESS
from hil.config.observer import cell_named
from hil.core.console import say_if_compiling
from hil.core.errors import InputError
from swellbench.offline.logs import LOG_COLUMNS, Table, blocks_of, describe, opened_log, path_of
from swellbench.offline.progress import progress_bar
from swellbench.output_files import replacing, save_picture, with_home

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 5_000_000
_FITTED_COLUMNS = (*LOG_COLUMNS[:6], "mean_current_a", "bridged_s")


class Calibration:
    """A cell fitted to its logs. Give it to `estimate` as the cell, or print, save or plot it."""

    def __init__(self, result: fitting.Calibration, log_lines: dict[str, str], warnings: list[str]) -> None:
        self._result = result
        self.cell: Cell = result.cell
        self.summary: dict[str, str] = log_lines | _findings(result)
        """What `swellbench calibrate` prints."""
        self.warnings: list[str] = warnings + list(result.window.warnings)

    def __repr__(self) -> str:
        return "\n".join(f"{name:20}{text}" for name, text in self.summary.items())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the cell file, in BPX."""
        with replacing(Path(with_home(path))) as draft:
            draft.write_text(self._json(Path(path).stem), encoding="utf-8")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The fit to each log, the electrodes and the differential voltage. A `path` also saves it."""
        from swellbench.plots.calibration import draw  # matplotlib is slow to import

        figure = draw(self._result)
        if path is not None:
            save_picture(figure, path, dpi=110)
        return figure

    def _json(self, title: str) -> str:
        document, start = self._result.document, self._result.started_from
        header = document["Header"] | {
            "Title": title,
            "Description": f"Fitted by swellbench calibrate, from {start}.",
        }
        text = json.dumps(document | {"Header": header}, indent=2, allow_nan=False)
        return re.sub(r"\[\n[-+.,\deE\s]*\]", lambda numbers: " ".join(numbers[0].split()), text) + "\n"


@dataclass(frozen=True)
class Start:
    """What the user has beside the logs."""

    cell: str | None = None
    negative: Sequence[Path] = ()
    positive: Sequence[Path] = ()
    limits_v: tuple[float | None, float | None] = (None, None)
    ambient_c: float = 25.0


def calibrated(
    tables: Sequence[tuple[Table, LogChoices]],
    start: Start,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Calibration:
    least_v, most_v = start.limits_v
    if least_v is not None and most_v is not None and least_v >= most_v:
        raise InputError("--min-voltage must be below --max-voltage")
    if start.cell:
        cell_named(start.cell, "--cell")
    negative, positive = _half_cell(start.negative, "negative"), _half_cell(start.positive, "positive")
    logs, lines, doubts, gauges = [], {}, [], dict[str, Path]()
    for number, (table, choices) in enumerate(tables, 1):
        path = path_of(table) or Path(f"table {number}")
        with opened_log(table, choices) as log:
            logs.append((path.name, _rows_of(log, path)))
            doubts += [f"{path}: {doubt}" for doubt in log.doubts]
            lines[f"Log {number}"] = "; ".join([str(path), *(f"{k}: {v}" for k, v in describe(log).items())])
            gauges |= {log.measures: path} if "expansion_um" in log.columns else {}
    if len(gauges) > 1:
        kinds = ", and ".join(f"{path} has {measures}" for measures, path in gauges.items())
        raise InputError(f"{kinds}; a cell file is for one kind of gauge")
    say_if_compiling("fitting")
    with progress_bar("Fitting") as show:

        def show_both(fraction: float) -> None:
            show(fraction)
            on_progress(fraction)

        try:
            result = fitting.calibrate(
                logs,
                read_document(start.cell) if start.cell else None,
                start_name=Path(start.cell or "").stem,
                negative=negative,
                positive=positive,
                limits_v=start.limits_v,
                ambient_c=start.ambient_c,
                gap_s=tables[0][1].gap_s or USUAL_GAP_S,
                measurand=MEASURANDS[next(iter(gauges), "thickness")],
                on_progress=show_both,
            )
            checked(json.loads(json.dumps(result.document)))
        except CalibrationError as error:
            raise InputError(error) from error
        except CellError as error:
            raise InputError(
                f"the fit gives no working cell ({error}); check --cell and the voltage limits"
            ) from error
    return Calibration(result, lines, doubts)


def _rows_of(log: Log, path: Path) -> Array:
    parts: list[Array] = []
    for block in blocks_of(log):
        parts.append(np.column_stack([block[name] for name in _FITTED_COLUMNS]))
        if len(parts) * len(parts[0]) > _MOST_ROWS:
            raise InputError(f"{path}: over {_MOST_ROWS} rows; one or two cycles are enough")
    return np.concatenate(parts)


def _half_cell(paths: Sequence[Path], side: Side) -> HalfCell | None:
    try:
        half_cell = read_half_cell(paths, side) if paths else None
    except LogError as error:
        raise InputError(f"--{side}-electrode {error}") from error
    if half_cell and side == "positive" and is_a_full_cell(half_cell):
        raise InputError(
            f"--positive-electrode {' and '.join(map(str, paths))}: this curve is like a full cell's, with "
            "a graphite anode's shape in it; give a slow curve against lithium, or leave the option out"
        )
    return half_cell


_PLATED = "the cell plates in these logs, and where it begins has shown the anode's potential"


def _findings(result: fitting.Calibration) -> dict[str, str]:
    cell, known, open_questions = result.cell, result.cell.known_errors, ", ".join(result.undetermined)
    window = f"from {cell.min_voltage_v:.3f} to {cell.max_voltage_v:.3f} V at rest"
    unit, per_um = cell.measurand.unit, cell.reading_per_um
    error = 1e6 * known.expansion_m * per_um
    gauge = f"{error:.{1 if error > 0.1 else 3}f} {unit}" if cell.swells else "no gauge, so no expansion data"
    stiffness = f"{per_um:.3g} {unit} per um, if the cell swells as much as the one that the fit started from"
    stretch = not_followed(result.points, result.trace.readings[VOLTAGE])
    residuals = [f"{1000 * known.voltage_v:.1f} mV", gauge]
    if result.points.has_reference:
        residuals.append(f"{1000 * result.anode_residual_v:.1f} mV at the reference electrode")
    return {
        "Started from": result.started_from,
        "Capacity": f"{cell.nominal_capacity_ah:g} Ah, {window}",
        **({} if cell.measurand is THICKNESS else {"Fixture stiffness": stiffness}),
        "Residuals, RMS": "; ".join(residuals),
        "Fit": result.verdict,
        **({"Not followed": stretch} if stretch else {}),
        "Electrodes": f"the negative's capacity is known to {known.neg_stoichiometry:.0%} and the "
        f"positive's to {known.pos_stoichiometry:.0%}; the anode's potential to "
        f"{1000 * known.anode_v:.0f} mV and {known.anode_overpotential:.0%} of its overpotential",
        **({"Plating": _PLATED} if cell.plating.is_on else {}),
        "Not determined": f"{open_questions}. These rest on the starting point."
        if open_questions
        else "nothing",
        "Next test": result.next_test,
    }
