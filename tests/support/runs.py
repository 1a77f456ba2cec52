"""Simulated runs for observers and logs."""

from estimator import Model, Sample

BDF_HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC,Expansion / um"


def constant_current(cell, soc, current_a, duration_s, step_s=1.0, zero_um=0.0, **options):
    """Noise-free samples, and the true state at each."""
    plant = Model(cell, soc, **options)
    truth = [plant.step(current_a, step_s if index else 0) for index in range(int(duration_s / step_s) + 1)]
    samples = [
        Sample(index * step_s, s.current_a, s.voltage_v, s.temperature_c, s.expansion_um + zero_um)
        for index, s in enumerate(truth)
    ]
    return samples, truth


def as_bdf(samples):
    rows = [f"{s.time_s},{s.current_a},{s.voltage_v},{s.temperature_c},{s.expansion_um}" for s in samples]
    return "\n".join([BDF_HEADER, *rows, ""])
