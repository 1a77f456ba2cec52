"""Makes the tutorial's two logs with our simulator, as a cycler would export them, and prints their truth."""

import gzip
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from types import SimpleNamespace

from estimator import load_cell
from sim_backends.cell import SimulatedCell
from sim_backends.settings import SimSettings

FOLDER = Path(__file__).parents[2] / "swellbench" / "samples"
HEADER = "Data_Point,Date_Time,Test_Time(s),Current(A),Voltage(V),Temperature(C),Thickness(mm)"
REST = "Rest for 30 minutes"
THICKNESS_UM = 4100


def cycle(charge, discharge):
    return [
        f"Charge at {charge} until 4.2 V",
        "Hold at 4.2 V until C/20",
        REST,
        f"Discharge at {discharge} until 3.0 V",
        REST,
    ]


def write(name, steps, began, every_s, **settings):
    clock = SimpleNamespace(time_s=0)
    protocol = {"steps": [REST, *steps]}
    settings = SimSettings(soc=0.02, protocol=protocol, expansion_zero_um=THICKNESS_UM, **settings)
    cell = SimulatedCell(load_cell(), settings, lambda: clock.time_s)
    rows, previous, written_s, rested_s = [], None, -every_s, 0
    for clock.time_s in count():
        row = clock.time_s, cell.current_a(), cell.voltage_v(), cell.temperature_c(), cell.expansion_um()
        is_step = previous and abs(row[1] - previous[1]) > 0.1
        if is_step and previous[0] > written_s:
            rows.append(previous)  # a cycler records both sides of a step
        if is_step or clock.time_s >= written_s + every_s:
            rows.append(row)
            written_s = clock.time_s
        previous, rested_s = row, rested_s + 1 if abs(row[1]) < 0.02 else 0
        if rested_s > 1900:
            break
    lines = [
        f"{number},{began + timedelta(seconds=time_s)},{time_s},"
        f"{amps:.4f},{volts:.4f},{celsius:.2f},{um / 1000:.4f}"
        for number, (time_s, amps, volts, celsius, um) in enumerate(rows, 1)
    ]
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress("\n".join([HEADER, *lines, ""]).encode(), mtime=0))
    truth = cell.truth()
    print(
        name,
        len(rows),
        "rows",
        {key: round(truth[key], 4) for key in ("capacity_ah", "lli", "lam_neg", "lam_pos")},
    )


if __name__ == "__main__":
    write("new-cell.csv", cycle("C/10", "C/10") + cycle("1C", "1C"), datetime(2026, 1, 5, 9), 30)
    write(
        "ageing.csv",
        (cycle("C/5", "C/5") + cycle("C/2", "1C") * 9) * 3 + cycle("C/5", "C/5"),
        datetime(2026, 1, 7, 9),
        60,
        seed=1,
        lli_per_cycle=0.003,
        lam_neg_per_cycle=0.002,
        lam_pos_per_cycle=0.001,
        extra_resistance_ohm_per_cycle=0.0001,
        swelling_um_per_cycle=1.0,
    )
