"""Names and orders several tests, so that each can be told from the others."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from swellbench.analysis.result import Analysis


def told_apart(analyses: Sequence[Analysis]) -> list[Analysis]:
    """A shell lists 10 before 2, so titles that come in its order are put in that of their numbers."""
    twins = Counter(analysis.title for analysis in analyses)
    titled = [
        analysis.titled(_with_its_folder(analysis, analyses)) if twins[analysis.title] > 1 else analysis
        for analysis in analyses
    ]
    twins = Counter(analysis.title for analysis in titled)
    titled = [a.titled(f"{a.title} ({n})") if twins[a.title] > 1 else a for n, a in enumerate(titled, 1)]
    titles = [analysis.title for analysis in titled]
    is_a_pattern = len({re.sub(r"\d+", "0", title) for title in titles}) == 1
    # Some shells pass over punctuation as they sort.
    orders = sorted(titles), sorted(titles, key=lambda title: re.sub(r"[\W_]", "", title))
    if is_a_pattern and titles in orders:
        titled.sort(key=lambda analysis: [int(digits) for digits in re.findall(r"\d{1,30}", analysis.title)])
    return titled


def _with_its_folder(analysis: Analysis, analyses: Sequence[Analysis]) -> str:
    """As much of it as its namesakes do not share."""
    if analysis.run:
        return f"{analysis.title} ({analysis.run})"
    folders = [other.folder for other in analyses if other.title == analysis.title and other.folder]
    if not analysis.folder or len({folder.anchor for folder in folders}) > 1:
        return analysis.title
    return (analysis.folder.relative_to(os.path.commonpath(folders)) / Path(analysis.title)).as_posix()
