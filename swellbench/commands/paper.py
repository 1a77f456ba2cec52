"""`swellbench paper`"""

import json
from argparse import Namespace
from contextlib import ExitStack

from hil.core.console import console
from swellbench.output_files import check_picture_type, replacing
from swellbench.paper.experiments import (
    AFTER_A_CYCLE,
    PAPERS_TABLE,
    SCORED_FROM_S,
    SEEDS,
    STATES,
    Table,
    table,
)


def main(arguments: Namespace) -> None:
    with ExitStack() as stack:
        draft = arguments.plot and stack.enter_context(replacing(check_picture_type(arguments.plot)))
        with console.status("Running the paper's experiments"):
            results = table()
            if draft:
                from swellbench.paper.figures import draw  # matplotlib is slow to import

                draw(draft)
    print(json.dumps(results, indent=2) if arguments.json else _as_text(results))


def _as_text(results: Table) -> str:
    lines = [
        f"Table I: RMS percent error after {SCORED_FROM_S} s of a simulated 1C charge.",
        f"Each figure is the mean of {len(SEEDS)} seeds, with the paper's own in brackets.",
        "The paper's observers are told the gauge's zero and a starting SOC; adaptive is told neither.",
        f"{AFTER_A_CYCLE} has also watched one earlier cycle of the same cell.",
    ]
    for case, observers in results.items():
        lines += ["", f"{case:16}" + "".join(f"{name:16}" for name in observers)]
        papers = PAPERS_TABLE[case]
        for index, state in enumerate(STATES):
            cells = (
                f"{errors[state]:5.2f}" + (f" ({papers[name][index]:g})" if name in papers else "")
                for name, errors in observers.items()
            )
            lines.append(f"  {state:14}" + "".join(f"{cell:16}" for cell in cells))
    return "\n".join(line.rstrip() for line in lines)
