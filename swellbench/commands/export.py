"""`swellbench export`"""

from argparse import Namespace

import numpy as np

from hil.recording.reader import Run
from swellbench.offline.annotations import which_test
from swellbench.offline.exporting import EXACT_COLUMNS, exported_blocks
from swellbench.offline.tables import table_writer, warn_of_the_suffix, with_surface_pressure
from swellbench.output_files import print_summary, replacing


def main(arguments: Namespace) -> None:
    with Run(arguments.run) as run:
        channel, rows = run.channel(arguments.channel, arguments.test), 0
        with (
            replacing(arguments.out, *run.files()) as draft,
            table_writer(draft, arguments.out, EXACT_COLUMNS) as write,
        ):
            for block in exported_blocks(channel):
                write(with_surface_pressure(block))
                rows, span_s = rows + len(block["seq"]), np.nanmax(block["Test Time / s"], initial=0)
        lines = {"Channel": channel.name, **which_test(channel), "Rows": f"{rows}, over {span_s:.0f} s"}
        warning = {"Warning": ". ".join(made_up)} if (made_up := channel.made_up_readings()) else {}
    warn_of_the_suffix(arguments.out)
    print_summary(lines | warning)
