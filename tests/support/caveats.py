"""Logs and observers that give a reader something to doubt."""

from dataclasses import replace
from pathlib import Path

from estimator import AdaptiveObserver, Event
from tests.support.commands import written
from tests.support.runs import as_bdf, constant_current


def charge(cell):
    """Samples of a 40 minute charge."""
    return constant_current(cell, 0.1, 5, 2400, 10)[0]


def reversed_charge(cell):
    """The current has the wrong sign, which no model fits."""
    return [replace(sample, current_a=-sample.current_a) for sample in charge(cell)]


def log_of(samples):
    return written(Path("log.csv"), as_bdf(samples))


def script_observer(monkeypatch, *, mismatch_s=(0, 0), **times_s_by_code):
    """Has the real observer call a stretch a mismatch, and raise events, at times that a test knows."""
    step = AdaptiveObserver.step

    def scripted(observer, sample):
        estimate = step(observer, sample)
        for code, times_s in times_s_by_code.items():
            if sample.time_s in times_s:
                observer._report(Event("warning", code, "scripted"))
        if mismatch_s[0] <= sample.time_s < mismatch_s[1]:
            return replace(estimate, quality="mismatch")
        return estimate

    monkeypatch.setattr(AdaptiveObserver, "step", scripted)
    monkeypatch.setattr(AdaptiveObserver, "_follow", lambda *_: (0, None))  # so that every row takes a step
