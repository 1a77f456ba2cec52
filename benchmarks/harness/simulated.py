"""Simulated runs with their truth. The simulator shares the observer's model, so they show robustness."""

import numpy as np

from benchmarks.harness.data import Run
from estimator import Sample, load_cell
from sim_backends import SimSettings, SimulatedCell


def simulated_rows(step_s, **settings):
    """Samples without end, each with its truth and the throughput so far in Ah."""
    time_s = throughput_ah = 0.0
    cell = SimulatedCell(load_cell(), SimSettings(**settings), lambda: time_s)
    while True:
        sample = Sample(time_s, cell.current_a(), cell.voltage_v(), cell.temperature_c(), cell.expansion_um())
        yield sample, cell.truth(), throughput_ah
        time_s += step_s
        throughput_ah += abs(sample.current_a) * step_s / 3600


def simulated_run(step_s, capacities, **settings):
    samples, rows = [], []
    for sample, truth, throughput_ah in simulated_rows(step_s, **settings):
        samples.append(sample)
        rows.append(tuple(truth.values()))
        if throughput_ah >= capacities * truth["capacity_ah"]:
            return Run(samples, np.array(rows, dtype=[(name, float) for name in truth]), truth)
    raise AssertionError
