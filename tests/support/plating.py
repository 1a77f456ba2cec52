"""A cold, aged cell that plates in its second charge."""

from functools import cache

from benchmarks.harness.simulated import simulated_rows

GENTLE = ["Charge at C/4 until 4.1 V", "Discharge at C/2 until 3.3 V", "Rest for 20 minutes"]
AFTER = ["Rest for 1 hour", "Discharge at C/2 until 3.3 V"]
COLD = {"ambient_c": 0, "lam_neg": 0.1, "neg_kinetics": 0.6, "plating": True}


@cache
def cold_charge(rate="1.2C", hours=7.5, step_s=10, **settings):
    """Samples and truths."""
    steps = [*GENTLE, f"Charge at {rate} until 4.2 V", *AFTER, "Rest for 10 hours"]
    rows = simulated_rows(step_s, protocol={"steps": steps}, **COLD | settings)
    samples, truths, _ = zip(*(next(rows) for _ in range(int(hours * 3600 / step_s))), strict=True)
    return samples, truths
