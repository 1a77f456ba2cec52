"""Decides whether a cell has faded far enough to end a repeat."""

from estimator import Cell, Event, Model
from hil.core.messages import Report

_MOST_SD_SHARE = 0.03


class CapacityEnd:
    """To go on for a pass too many costs hours. To end too soon costs the study."""

    def __init__(self, cell: Cell) -> None:
        self._new_ah = Model(cell, 0.5).health["capacity_ah"]
        self._report: Report | None = None
        self._mismatched = self._has_warned = False
        self.events: list[Event] = []
        """For the caller to take."""

    def take_report(self, report: Report) -> None:
        self._report = report
        self._mismatched |= report.estimate.quality == "mismatch"

    def has_faded(self, share: float) -> bool:
        report = self._report
        if not (report and (capacity_ah := report.health.capacity_ah)):
            return False
        sd_ah, quality = report.health.capacity_ah_sd or 0.0, report.estimate.quality
        mismatched, self._mismatched = self._mismatched, quality == "mismatch"
        if capacity_ah > share * self._new_ah:
            return False
        found = (
            f"the capacity is {capacity_ah:.4g} +/- {sd_ah:.2g} Ah, "
            f"{100 * capacity_ah / self._new_ah:.1f} % of the new cell's {self._new_ah:.4g} Ah"
        )
        if not (mismatched or quality == "converging" or sd_ah > _MOST_SD_SHARE * self._new_ah):
            self.events.append(Event("info", "capacity_reached", f"{found}, so the repeat ends"))
            return True
        if not self._has_warned:
            why = "the model has not fitted throughout the pass" if mismatched else "that is too uncertain"
            self.events.append(
                Event("warning", "capacity_doubted", f"{found}, but {why}, so the repeat goes on")
            )
        self._has_warned = True
        return False
