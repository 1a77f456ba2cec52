"""A knot is a stretch of samples boiled down to one step, and this is how the unknowns change over a sample.

    Every unknown           z ← a z + noise
    Negative's lithium      n ← n + charge − bias × the charge that one deviation of it adds
    Gauge's zero            zero ← zero + drift × hours
    With a memory τ         a = exp(−t / τ),  q = σ² (1 − a²)
    With a walk             a = 1,  q ∝ wear

a is an unknown's decay, q the variance of its noise and σ its prior's deviation. Wear is the throughput in
capacities plus the time in days.
"""

import math

import numpy as np

from estimator.compiled import Record, kernel, layout
from estimator.model.effects import STATE
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import unexplained
from estimator.observers.adaptive.yardsticks import DAY_H, TRACE

KNOT = layout(
    step=u.STEP,
    duration_s=(),
    charge_ah=(),
    throughput_ah=(),
    heat_j=(),
    restarted=(),
    zero_moved=(),
    swelling=(),
    at_onset=(),  # of plating: its first reading is then of the anode, and not of the voltage
    # At the end of the stretch.
    state=STATE,
    temperature_missing=(),
    outside=(),
    below_0v=(),
)

# Ageing is a random walk, fast enough to follow a cell that loses 0.5 % in a cycle.
_AGEING_PER_ROOT_CAPACITY = 0.0015

SDS, WALKS, _PER_H, _PER_CAPACITY = np.array(
    [(row.sd, row.walk, 1 / row.memory_h, 1 / row.memory_capacities) for row in u.TABLE]
).T.copy()
_FADES_WITH = np.array([next(iter(row.moves)) if row.fades else -1 for row in u.TABLE])


def begin(knot: Record) -> None:
    """As a stretch of no length."""
    knot.step = (1.0, 0.0, 0.0, ((u.NEG_LITHIUM, u.BIAS, 0), (u.ZERO, u.DRIFT, 0)))
    knot.duration_s = knot.charge_ah = knot.throughput_ah = knot.heat_j = 0.0
    knot.restarted = knot.zero_moved = knot.swelling = knot.at_onset = False


@kernel
def describe(
    scales: Record, knot: Record, state: Record, step_s: float, charge_ah: float, bias_a: float
) -> None:
    """Make it the step of one sample, from its own state to this one. `bias_a` is a deviation."""
    step, hours, capacities = knot.step, step_s / 3600, abs(charge_ah) / scales.capacity_ah
    ageing = _AGEING_PER_ROOT_CAPACITY**2 * (capacities + hours / DAY_H)
    known, decay = 0.0, 1.0
    for index in range(u.COUNT):
        memories = hours * _PER_H[index] + capacities * _PER_CAPACITY[index]
        if _FADES_WITH[index] >= 0:
            memories = state.faded[_FADES_WITH[index]] - knot.state.faded[_FADES_WITH[index]]
        if memories != known:
            known, decay = memories, math.exp(-memories)
        variance = SDS[index] ** 2 * (1 - decay**2) + WALKS[index] ** 2 * ageing
        step.decay[index], step.noise[index] = decay, variance * scales.units[index] ** 2 + TRACE
        step.shift[index] = 0.0
    # A wide error budget slows the fit down, just when the cell is changing most.
    for index in (u.NEG_LITHIUM, *u.AMOUNTS):
        step.noise[index] *= 1 + unexplained(scales) ** 2
    for index in (u.GAIN, u.THERMAL_GAIN):
        step.noise[index] *= scales.expansion_misfit**2
    if not knot.temperature_missing:
        step.decay[u.AMBIENT_ERROR], step.noise[u.AMBIENT_ERROR] = 0.0, TRACE
    step.shift[u.NEG_LITHIUM], step.couplings[0, 2], step.couplings[1, 2] = charge_ah, -bias_a * hours, hours
    knot.state = state
