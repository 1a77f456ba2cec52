"""`swellbench samples`"""

from argparse import Namespace

from swellbench.samples import copy_samples


def main(arguments: Namespace) -> None:
    print(f"Wrote {' and '.join(map(str, copy_samples(arguments.folder)))}. They are from a simulated cell.")
