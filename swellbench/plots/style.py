"""What the plots share: one size, and colours that keep their order."""

import io
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

_Item = TypeVar("_Item")
_LONGEST_LABEL = 36


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has drawn there."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    """The panels are one above the other."""
    figure = NotebookFigure(figsize=(5.2, 2.0 + 1.8 * panels), layout=ConstrainedLayoutEngine(hspace=0.08))
    figure.suptitle(title, fontweight="bold", fontsize=11)
    axes = list(figure.subplots(panels, squeeze=False)[:, 0])
    for each in axes:
        each.grid(alpha=0.3)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def labels_of(titles: Sequence[str]) -> list[str]:
    """A user's title stays text: Matplotlib reads dollars as mathematics, and hides a leading underscore.

    Long titles keep the part in which they differ.
    """
    titles = ["".join(filter(str.isprintable, title)) for title in titles]
    shared = sum(1 for _ in takewhile(lambda chars: len(set(chars)) == 1, zip(*titles, strict=False)))
    start = max(0, shared - _LONGEST_LABEL // 3) if len(set(titles)) != 1 else len(titles[0])
    labels = []
    for title in titles:
        first = max(0, min(start, len(title) - _LONGEST_LABEL))
        short = (
            "…" * (first > 0)
            + title[first : first + _LONGEST_LABEL]
            + "…" * (first + _LONGEST_LABEL < len(title))
        )
        labels.append(" " * short.startswith("_") + short.replace("$", r"\$"))
    return [f"{label} ({n})" if labels.count(label) > 1 else label for n, label in enumerate(labels, 1)]


def colours(count: int) -> list[Any]:
    """From dark to light, so that the order shows without a legend."""
    return ["tab:blue"] if count == 1 else list(colormaps["plasma"](np.linspace(0, 0.85, count)))


def with_legend(figure: Figure) -> Figure:
    """Below the plot, where it hides nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = max(1, min(4, 72 // (max(map(len, entries), default=0) + 8)))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    figure.set_figheight(figure.get_figheight() + 0.2 * max(0, len(entries) / columns - 2))
    return figure


def spread(items: Sequence[_Item], most: int) -> list[_Item]:
    """Evenly, with the last always among them."""
    places = np.linspace(len(items) - 1, 0, min(most, len(items))).round()
    return [items[int(place)] for place in places[::-1]]
