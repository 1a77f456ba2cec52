"""How far several observers of one test are from the truth, or else from the first of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swellbench.analysis.result import Analysis

SETTLING_S = 600.0


class Distance(NamedTuple):
    analysis: Analysis
    against: str
    soc: float
    anode_v: float
    """Both are RMS, after the first ten minutes."""


def by_test(analyses: Sequence[Analysis]) -> list[list[Analysis]]:
    """Those that differ only in their observer."""
    groups: dict[object, list[Analysis]] = {}
    for analysis in analyses:
        if analysis.observer and analysis.findings.bins.columns():
            title = analysis.title.rpartition(analysis.observer)[0]
            groups.setdefault((title, analysis.folder, analysis.run), []).append(analysis)
    return list(groups.values())


def distances(group: Sequence[Analysis]) -> list[Distance]:
    first = group[0].findings.bins.columns()
    references = [(str(group[0].observer), "", group[1:])]
    if not np.isnan(first["true_soc"]).all():
        references.insert(0, ("the truth", "true_", group))
    found = []
    for against, prefix, analyses in references:
        for analysis in analyses:
            bins = analysis.findings.bins.columns()
            settled = bins["time_s"] >= bins["time_s"][0] + SETTLING_S
            errors = ((bins[name] - first[prefix + name])[settled] for name in ("soc", "anode_potential_v"))
            squares = (np.square(error[~np.isnan(error)]) for error in errors)
            found.append(
                Distance(analysis, against, *(math.sqrt(s.mean()) if len(s) else math.nan for s in squares))
            )
    return found
