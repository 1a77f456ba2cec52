"""What a report says first, in plain sentences: how a cell has aged and why, and which test was gentler."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swellbench.analysis.cycle_table import cycle_table
from swellbench.analysis.life import END_OF_LIFE, Life, life_of
from swellbench.analysis.result import Analysis

MOST_CYCLES_OF_A_CHECK_UP = 2
_CLEAR_SDS = 2
_LOSSES = {"lli": "lithium", "lam_neg": "negative material", "lam_pos": "positive material"}
_LEAST_CYCLES_COMPARED = 4
_CELL_TO_CELL = 0.2  # of their loss, by which two cells differ under one protocol


def life(analysis: Analysis) -> Life:
    return life_of(cycle_table(analysis), analysis.findings.measurand.unit.lower())


def are_check_ups(analyses: Sequence[Analysis]) -> bool:
    """Several short tests are taken for one cell's."""
    is_short = all(len(analysis.cycles) <= MOST_CYCLES_OF_A_CHECK_UP for analysis in analyses)
    return len(analyses) > 1 and is_short and not any(analysis.observer for analysis in analyses)


def findings_of(analysis: Analysis) -> list[str]:
    return [
        text for text in (_health(analysis), _life(analysis), _swelling(analysis), _plating(analysis)) if text
    ]


def _health(analysis: Analysis) -> str | None:
    health = analysis.health
    if math.isnan(health.get("capacity_ah", math.nan)):
        return None
    new_ah = analysis.new_capacity_ah
    lost, sd = 1 - health["capacity_ah"] / new_ah, np.nan_to_num(health["capacity_ah_sd"]) / new_ah
    holds = f"The cell holds an estimated {health['capacity_ah']:.4g} Ah"
    short = " This rests on less than a full cycle." * (not analysis.findings.learned)
    if abs(lost) <= _CLEAR_SDS * sd:
        return (
            f"{holds}. The data cannot tell whether it has lost any capacity: the estimate of the loss, "
            f"{_percent(lost, sd)}, is within two standard deviations of zero.{short}"
        )
    if lost < 0:
        return f"{holds}, which is {_percent(-lost, sd)} more than the new cell in its cell file.{short}"
    has_lost = f"so it has lost {_percent(lost, sd)} of the capacity in its cell file"
    return f"{holds}, {has_lost}. {_causes(health)}{short}"


def _causes(health: dict[str, float]) -> str:
    losses = sorted(
        (
            (health[key], health[f"{key}_sd"], name)
            for key, name in _LOSSES.items()
            if health[key] == health[key]
        ),
        reverse=True,
    )
    clear = [(value, sd, name) for value, sd, name in losses if value > _CLEAR_SDS * sd]
    unclear = [f"{name} ({_percent(value, sd)})" for value, sd, name in losses if not value > _CLEAR_SDS * sd]
    if not clear:
        return "The data cannot tell why."
    (value, sd, name), *others = clear
    is_main = all(value - other > math.hypot(sd, other_sd) for other, other_sd, _ in losses if other != value)
    said = [f"{_percent(value, sd)} of its {name}" for value, sd, name in clear]
    text = f"It has lost {_listed(said)}." + " The data cannot tell which loss is the largest." * bool(others)
    if is_main:
        text = f"It has mainly lost {name} ({_percent(value, sd)})" + (
            f", and also {_listed(said[1:])}." if others else "."
        )
    return text + (
        f" The data cannot tell whether it has lost any {' or '.join(unclear)}." if unclear else ""
    )


def _life(analysis: Analysis) -> str | None:
    found = life(analysis)
    if not (found.first_ah and found.last_ah and found.fade_per_cycle is not None):
        return None
    what = "measured discharge" if found.is_measured else "estimated capacity"
    text = f"Its {what} went from {found.first_ah:.4g} to {found.last_ah:.4g} Ah"
    if found.end_of_life_cycle:
        text += f", and fell to {100 * END_OF_LIFE:.0f} % of the first in cycle {found.end_of_life_cycle}"
    text += (
        f". The fade has a knee near cycle {found.knee_cycle}."
        if found.knee_cycle
        else ". The fade shows no knee."
    )
    if found.cycles_left_at_this_rate is None:
        return f"{text} Over the last {found.recent_cycles} cycles, no fade stands out of the scatter."
    text += (
        f" Over the last {found.recent_cycles} cycles it lost {100 * found.fade_per_cycle:.2g} % per cycle."
    )
    if not found.end_of_life_cycle:
        left = f"{float(f'{found.cycles_left_at_this_rate:.2g}'):.0f}"
        text += f" At that rate, about {left} cycles are left."
        text += " This is an extrapolation, which a knee would cut short."
    return text


def _swelling(analysis: Analysis) -> str | None:
    cycles, gauge = analysis.cycles, analysis.findings.measurand
    if not (
        known := [
            (n, c.irreversible_um) for n, c in enumerate(cycles, 1) if not math.isnan(c.irreversible_um)
        ]
    ):
        return None
    number, grown = known[-1]
    since = (
        "the gauge last moved"
        if any("gauge moved" in c.notes for c in cycles[:number])
        else "its first full discharge"
    )
    knee = life(analysis).swelling_knee_cycle
    return (
        f"At the same state and temperature, its {gauge.name} has {'risen' if grown >= 0 else 'fallen'} by "
        f"{abs(grown):.1f} {gauge.symbol} since {since}."
        + f" Its swelling has a knee near cycle {knee}."
        * bool(knee)
    )


def _plating(analysis: Analysis) -> str | None:
    """Metal that was seen has a notice of its own."""
    verdicts = [cycle.metal.plating for cycle in analysis.cycles if cycle.bins[0] < cycle.bins[1]]
    if not verdicts or "seen" in verdicts:
        return None
    if "not seen" not in verdicts:
        return "The readings cannot tell whether lithium has plated."
    blind = verdicts.count("cannot tell")
    but = f", but in {blind} of the {len(verdicts)} charges the readings cannot tell" * bool(blind)
    return f"No plating was seen{but}. That is no proof that there was none."


class _Loss(NamedTuple):
    share: float
    sd: float
    analysis: Analysis


def comparison_of(analyses: Sequence[Analysis]) -> list[str]:
    """By the capacity at rest that each has lost for the same charge passed, whatever its current was."""
    if any(analysis.observer for analysis in analyses):
        return []
    if are_check_ups(analyses):
        return _between_check_ups(analyses)
    histories = [(analysis, _history(analysis)) for analysis in analyses]
    usable = [
        (analysis, history) for analysis, history in histories if history.shape[1] >= _LEAST_CYCLES_COMPARED
    ]
    texts = []
    if len(usable) < 2:
        texts.append(
            "The data cannot tell which protocol was gentler. That takes two cells, each with "
            f"{_LEAST_CYCLES_COMPARED} cycles or more in which the model fits."
        )
    else:
        texts.append(_gentlest(usable))
        if left_out := [
            analysis.title for analysis, history in histories if history.shape[1] < _LEAST_CYCLES_COMPARED
        ]:
            texts.append(f"There are too few cycles in which the model fits to compare {_listed(left_out)}.")
    plated = [a.title for a in analyses if any(cycle.metal.plating == "seen" for cycle in a.cycles)]
    return texts + [f"Plating was seen in {_listed(plated)}."] * (0 < len(plated) < len(analyses))


def _history(analysis: Analysis) -> np.ndarray:
    """For each cycle: the charge so far, the capacity and its deviation, over the new cell's capacity."""
    table, new_ah = cycle_table(analysis), analysis.new_capacity_ah
    passed = np.nancumsum(np.nan_to_num(table["charge_ah"]) + np.nan_to_num(table["discharge_ah"])) / 2
    history = np.array([passed, table["capacity_ah"], table["capacity_ah_sd"]]) / new_ah
    # The estimate takes a full cycle to settle.
    return history[:, ~np.isnan(history.sum(axis=0)) & (history[0] >= 1) & (not analysis.grave_doubts)]


def _gentlest(histories: list[tuple[Analysis, np.ndarray]]) -> str:
    start, end = max(h[0, 0] for _, h in histories), min(h[0, -1] for _, h in histories)
    if end - start < 1:
        return "The data cannot tell which protocol was gentler, as the cells share too few cycles."
    losses = []
    for analysis, (passed, shares, sds) in histories:
        first, last = np.interp([start, end], passed, shares)
        losses.append(_Loss(first - last, math.hypot(*np.interp([start, end], passed, sds)), analysis))
    best, second, *others = losses = sorted(losses, key=lambda loss: loss.share)
    each = _listed([f"{loss.analysis.title} lost {_percent(loss.share, loss.sd)}" for loss in losses[:6]])
    figures = f"Over the same {end - start:.0f} full cycles' worth of charge, {each} of the capacity."

    def is_worse(loss: _Loss) -> bool:
        return loss.share - best.share > max(
            _CLEAR_SDS * math.hypot(best.sd, loss.sd), _CELL_TO_CELL * abs(loss.share)
        )

    if is_worse(second):
        word = "gentlest" if others else "gentler"
        return f"The protocol of {best.analysis.title} was the {word}. {figures} That is one cell for each."
    alike = [loss.analysis.title for loss in losses if not is_worse(loss)]
    among = f" among {_listed(alike)}, though those did better than the rest" * (len(alike) < len(losses))
    return (
        f"The data cannot tell which protocol was gentler{among}. {figures} "
        "A difference counts if it is larger than its uncertainty, and than the usual scatter between cells."
    )


def _between_check_ups(analyses: Sequence[Analysis]) -> list[str]:
    known = [
        analysis for analysis in analyses if not math.isnan(analysis.health.get("capacity_ah", math.nan))
    ]
    text = "These short tests are taken for check-ups of one cell, and say nothing of protocols."
    if len(known) < 2:
        return [text]
    first, last = known[0], known[-1]
    return [
        f"{text} From {first.title} to {last.title}, the estimated capacity went from "
        f"{first.health['capacity_ah']:.4g} to {last.health['capacity_ah']:.4g} Ah.",
        f"At the last of them: {_health(last)}",
    ]


def _percent(share: float, sd: float) -> str:
    return f"{100 * share:z.1f}\u00a0±\u00a0{100 * sd:.1f}\u00a0%".replace("-", "−")


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
