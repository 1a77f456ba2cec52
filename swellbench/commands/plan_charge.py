"""`swellbench plan-charge`"""

import json
from argparse import Namespace
from pathlib import Path

from hil.core.console import console
from swellbench.offline.sources import Request
from swellbench.offline.tables import table_writer, warn_of_the_suffix
from swellbench.options.requests import choices_of
from swellbench.output_files import check_picture_type, check_writable, print_summary, replacing, save_picture
from swellbench.planning.plan import Plan, planned
from swellbench.planning.search import Goal

_COLUMNS = {
    "Current / A": "{current_a:g}",
    "Time / s": "{duration_s:.0f}",
    "Charge / Ah": "{charge_ah:.4g}",
    "End SOC": "{end_soc:.3f}",
    "End / V": "{end_voltage_v:.3f}",
    "Lowest anode / V": "{lowest_anode_v:.3f} +- {lowest_anode_v_sd:.3f}",
    "Limited by": "{limited_by}",
}


def main(arguments: Namespace) -> None:
    inputs = [Path(name) for name in (arguments.log, arguments.cell, *arguments.gauge) if name]
    for path in filter(None, (arguments.out, arguments.plot and check_picture_type(arguments.plot))):
        check_writable(path, *inputs, *(arguments.log.glob("*.sqlite*") if arguments.log else ()))
    given = {"ambient_c": arguments.log_ambient, "gap_s": arguments.gap}
    observer = {key: value for key, value in given.items() if value is not None}
    request = Request(
        arguments.cell, observer, arguments.channel, choices_of(arguments, 1)[0], arguments.test
    )
    plan = planned(Goal(*(getattr(arguments, name) for name in Goal.__match_args__)), arguments.log, request)
    if arguments.out:
        with replacing(arguments.out) as draft, table_writer(draft, arguments.out, exact_columns=0) as write:
            write(plan.table())
        warn_of_the_suffix(arguments.out)
    if arguments.plot:
        from swellbench.planning.picture import picture_of  # matplotlib is slow to import

        save_picture(picture_of(plan), arguments.plot, dpi=150)
    print_summary(plan.summary())
    _print_steps(plan)
    for warning in plan.warnings:
        console.print(f"Warning: {warning}", style="yellow")


def _print_steps(plan: Plan) -> None:
    table = plan.table()
    print("\nStep", *_COLUMNS, sep="  ")
    for index in range(len(plan.steps)):
        row = {name: values[index] for name, values in table.items()}
        cells = (form.format(**row).rjust(len(title)) for title, form in _COLUMNS.items())
        print(f"{index + 1:4}", *cells, sep="  ")
    print(f"\nsteps = {json.dumps(plan.protocol(), indent=4)}")
