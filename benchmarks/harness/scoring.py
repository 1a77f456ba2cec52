"""Runs an observer over a run whose truth is known, and scores it."""

from dataclasses import replace

import numpy as np

from benchmarks.harness.data import column, rms

STATES = ("neg_surface", "pos_surface", "soc")
COVERED = ("neg_surface", "soc", "anode_potential_v")
CAPACITIES = ("capacity_ah", "lithium_ah", "neg_capacity_ah", "pos_capacity_ah")


# What `score` gives. Settled means after one capacity of throughput, and a point is 0.01.
HEADERS = {
    "early": "`neg_surface` from 0.25 to 1 capacity, points",
    **{name: f"`{name}`, points" for name in STATES},
    "anode": "Anode on charge, mV",
    **{name: f"`{name}`, %" for name in CAPACITIES},
    "covered": "Within 2 sd, %",
    "sd": "Median `neg_surface_sd`, points",
}
MOST = (
    dict.fromkeys(STATES, 0.4) | dict(zip(CAPACITIES, (0.5, 0.5, 1, 1), strict=True)) | {"anode": 5, "sd": 1}
)
LEAST_COVERED_PERCENT = 90


def misses(figures):
    """The figures that fall short of what we ask of `adaptive`."""
    short = {name: figures[name] for name, most in MOST.items() if not figures[name] <= most}
    return short | ({} if figures["covered"] >= LEAST_COVERED_PERCENT else {"covered": figures["covered"]})


def thinned(run, every):
    return replace(run, samples=run.samples[::every], truth=run.truth[::every])


def edited(run, field, change):
    """The run with `change(value, time_s)` in place of one reading of every sample."""
    samples = [replace(s, **{field: change(getattr(s, field), s.time_s)}) for s in run.samples]
    return replace(run, samples=samples)


def without_gauge(run):
    return edited(run, "expansion_um", lambda *_: None)


def score(observer, run):
    estimates = [observer.step(sample) for sample in run.samples]
    current_a, time_s = column(run.samples, "current_a"), column(run.samples, "time_s")
    throughput_ah = np.cumsum(np.abs(current_a) * np.diff(time_s, prepend=time_s[0])) / 3600
    settled = throughput_ah >= run.facts["capacity_ah"]
    charging = current_a > 0.01 * run.facts["capacity_ah"]
    errors = {name: column(estimates, name) - run.truth[name] for name in {*STATES, *COVERED}}
    early = ~settled & (throughput_ah >= run.facts["capacity_ah"] / 4)
    sds = {name: column(estimates, f"{name}_sd") for name in COVERED}
    covered = min(100 * np.mean(np.abs(errors[name]) <= 2 * sd) for name, sd in sds.items())
    return {
        "early": 100 * rms(errors["neg_surface"][early]),
        **{name: 100 * rms(errors[name][settled]) for name in STATES},
        "anode": 1000 * rms(errors["anode_potential_v"][settled & charging]),
        **{name: 100 * abs(column([observer.health], name)[0] / run.facts[name] - 1) for name in CAPACITIES},
        "covered": np.nan if np.isnan(sds["soc"]).all() else covered,
        "sd": 100 * np.median(sds["neg_surface"][settled]),
    }


def spread_rows(label, scores):
    """The median and the worst of each figure over many runs."""
    columns = {name: [figures[name] for figures in scores] for name in HEADERS}
    worst = [min(values) if name == "covered" else max(values) for name, values in columns.items()]
    return [[f"{label}, median", *map(np.median, columns.values())], [f"{label}, worst", *worst]]
