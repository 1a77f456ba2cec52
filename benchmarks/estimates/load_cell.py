"""Force in place of thickness, all simulated: python -m benchmarks.estimates.load_cell"""

import numpy as np

from benchmarks.harness.data import FOLDER, column, rms, rows_of
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver, Sample, load_cell
from estimator.calibration.result import calibrate
from estimator.measurands import FORCE, THICKNESS
from sim_backends import SimSettings, SimulatedCell

PERIOD_S = 5
AGED = {"lli": 0.1, "lam_neg": 0.08, "lam_pos": 0.04, "extra_resistance_ohm": 0.002}
CALIBRATION = [
    *("Rest for 10 minutes", "Discharge at C/5 until 2.8 V", "Rest for 1 hour", "Charge at C/5 until 4.2 V"),
    *("Hold at 4.2 V until C/50", "Rest for 1 hour", "Discharge at 1C until 2.8 V", "Rest for 30 minutes"),
    *("Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20", "Rest for 30 minutes"),
]


def estimates_of(cell, rows):
    observer = AdaptiveObserver(cell)
    samples = (Sample(*row[:4], **{cell.measurand.field: row[4]}) for row in rows.tolist())
    return [observer.step(sample) for sample in samples], observer.health


def with_linear_force(folder, preload_n=2000, n_per_um=37, noise_um=0.0):
    """The SOC's RMS difference from that by thickness, in points after an hour, and the % degraded by it."""
    socs, degraded = [], []
    for measurand, zero, gain, sd_um in ((THICKNESS, 0, 1, 0), (FORCE, preload_n, n_per_um, noise_um)):
        calibration, aged = (rows_of(folder / f"{name}.csv")[1] for name in ("calibration", "aged"))
        for rows in (calibration, aged):
            rows[:, 4] = zero + gain * np.random.default_rng(0).normal(rows[:, 4], sd_um)
        estimates, _ = estimates_of(calibrate([("log", calibration)], measurand=measurand).cell, aged)
        socs.append(column(estimates, "soc"))
        degraded.append(np.array([estimate.quality == "degraded" for estimate in estimates]))
    return 100 * rms((socs[1] - socs[0])[aged[:, 0] > 3600]), 100 * np.mean(degraded[1] & ~degraded[0])


def clamped(hours, **settings):
    """Rows with a force, the true SOC at each, and the final truth."""
    now_s, rows, socs = [0.0], [], []
    cell = SimulatedCell(load_cell(), SimSettings.model_validate(settings), lambda: now_s[0])
    for now_s[0] in range(0, int(3600 * hours), PERIOD_S):
        rows.append((now_s[0], cell.current_a(), cell.voltage_v(), cell.temperature_c(), cell.force_n()))
        socs.append(cell.truth()["soc"])
    return np.array(rows), np.array(socs), cell.truth()


def in_a_stiffening_fixture():
    """For a new and an aged cell: the capacity's error in %, and the SOC's RMS after an hour, in points."""
    logged = clamped(17, soc=1.0, protocol={"steps": CALIBRATION})[0]
    limits_v = load_cell().min_voltage_v, load_cell().max_voltage_v
    cell = calibrate([("log", logged)], measurand=FORCE, limits_v=limits_v).cell
    for name, settings in (
        ("new", {}),
        ("aged", AGED),
        ("aged, 20 % more preload", AGED | {"preload_n": 1200.0}),
    ):
        rows, socs, truth = clamped(8, seed=1, **settings)
        estimates, health = estimates_of(cell, rows)
        errors = (column(estimates, "soc") - socs)[3600 // PERIOD_S :]
        yield name, 100 * (health.capacity_ah / truth["capacity_ah"] - 1), 100 * rms(errors)


if __name__ == "__main__":
    rows = [
        [f"`{folder.name}`", *with_linear_force(folder), with_linear_force(folder, noise_um=0.3)[0]]
        for folder in sorted((FOLDER / "strangers").iterdir())
    ]
    headers = ["Cell", "SOC, points", "Degraded, %", "SOC with noise added, points"]
    print_table("A force that is linear in the thickness", headers, rows)
    print_table(
        "A stiffening fixture", ["Cell", "Capacity, %", "SOC, points"], list(in_a_stiffening_fixture())
    )
