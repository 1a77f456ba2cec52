"""`swellbench calibrate`"""

from argparse import Namespace
from pathlib import Path

from hil.core.console import console
from hil.core.errors import InputError
from swellbench.offline.calibration import Start, calibrated
from swellbench.options.requests import choices_of
from swellbench.output_files import check_picture_type, check_writable, print_summary


def main(arguments: Namespace) -> None:
    picture = check_picture_type(arguments.plot or arguments.out.with_suffix(".png"))
    if picture.resolve() == arguments.out.resolve():
        raise InputError("--out and --plot name the same file; end --out in .json")
    half_cells = arguments.negative_electrode, arguments.positive_electrode
    named = *arguments.logs, *arguments.gauge, *half_cells[0], *half_cells[1], Path(arguments.cell or "")
    for path in (arguments.out, picture):
        check_writable(path, *(source for source in named if source.is_file()))
    start = Start(
        arguments.cell, *half_cells, (arguments.min_voltage, arguments.max_voltage), arguments.ambient
    )
    tables = list(zip(arguments.logs, choices_of(arguments, len(arguments.logs)), strict=True))
    calibration = calibrated(tables, start, _log_progress)
    calibration.save(arguments.out)
    calibration.plot(picture)
    for warning in calibration.warnings:
        console.print(warning, style="yellow")
    print_summary(calibration.summary | {"Wrote": f"{arguments.out} and {picture}"})


def _log_progress(fraction: float) -> None:
    if not console.is_terminal:
        console.print(f"Fitting: {100 * fraction:.0f} %")
