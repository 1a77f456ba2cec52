"""What a lying sensor can do, and that an honest one trips nothing.

python -m benchmarks.service.faults [PART...]
"""

import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness.data import FOLDER
from benchmarks.harness.rough_bench import FAST_CHARGE, LIMITS, NO_NOISE, Roughness, random_bench, run
from benchmarks.harness.tables import print_table
from drivers.logs.reader import Log, LogError
from estimator import Sample, load_cell
from hil.config.control import LimitSettings
from hil.control.guard import Guard, estimated_breaches
from hil.control.swelling import Swelling
from hil.core.messages import Measurement
from hil.sampling.frozen import FrozenWatch

LIES = (
    *(f"{role}:frozen" for role in ("cycler", "gauge", "thermocouple")),
    *("cycler:reversed", "gauge:reversed", "gauge:spike", "gauge:rezeroed"),
    *("thermocouple:spike", "thermocouple:detached", "thermocouple:detached"),
)
ALARMS = ("trip", "sensor_frozen", "thermocouple_doubted", "cell_swapped", "baseline_moved", "mismatch")
_ROOM_K = 3.0
_AGED = {"lli": 0.05, "lam_neg": 0.12, "lam_pos": 0.02, "extra_resistance_ohm": 0.002}
_A_CYCLE = ["Charge at C/2 until 4.2 V", "Discharge at C/2 until 10% SOC or 2.8 V", "Rest for 20 minutes"]


def truths(transcript, name):
    return np.array([report.measurement.truth[name] for report in transcript.reports])


def controlled(steps, period_s, **sim):
    return {
        "limits": LIMITS | {"max_silence_s": max(5, 2 * period_s)},
        "control": {"enabled": True, "steps": steps},
        "fast_charge": FAST_CHARGE,
        "sim": sim,
    }


def detached_fast_charge(ambient_c, period_s, from_s, cycles_first=True):
    """The lowest true anode of the fast charge in mV, its minutes, and whether the probe was named."""
    steps = _A_CYCLE * cycles_first + ["Fast charge until 80% SOC"]
    faults = [f"thermocouple:detached:{from_s}"]
    tables = controlled(steps, period_s, soc=0.1, ambient_c=ambient_c, faults=faults, **_AGED)
    transcript = run(tables, period_s, 12 * 3600)
    last = transcript.last_step()
    lowest_v = min(report.measurement.truth["anode_potential_v"] for report in last)
    ended = "protocol_ended" in transcript.codes
    return 1000 * lowest_v, len(last) * period_s / 60, "thermocouple_doubted" in transcript.codes, ended


def detached(pool):
    rows = []
    for ambient_c, period_s in product((0, 5, 10), (1, 10)):
        tables = controlled(_A_CYCLE, 10, soc=0.1, ambient_c=ambient_c, **_AGED)
        begins_s = run(tables, 10, np.inf).reports[-1].measurement.time_s
        after_s = (-600, 0, 200, 500, 900) if period_s == 1 else (-600, -60, *range(0, 1500, 100))
        cases = [(0, True), (5000, True), *((begins_s + s, True) for s in after_s), (0, False), (900, False)]
        results = list(
            pool.map(detached_fast_charge, *zip(*((ambient_c, period_s, *c) for c in cases), strict=True))
        )
        lowest_mv, minutes, named, ended = zip(*results, strict=True)
        rows.append([ambient_c, period_s, len(cases), min(lowest_mv), max(minutes), sum(named), sum(ended)])
    headers = ["°C", "Period, s", "Runs", "Lowest true anode, mV", "Longest, min", "Probe named", "Ended"]
    print_table("A thermocouple that comes off before or during a fast charge", headers, rows)


def seconds_to_trip(fault, period_s, from_s, coarse=False):
    sim = {"soc": 0.05, "faults": [f"{fault}:{from_s}"]} | (NO_NOISE if coarse else {})
    tables = controlled(["Charge at 1C until 4.2 V"], period_s, **sim)
    trips = run(tables, period_s, 3600, Roughness(coarse)).events("trip")
    return trips[0].time_s - from_s if trips else np.nan


def delays(pool):
    rows = []
    for fault, coarse in product(LIES[:4], (False, True)):
        cases = [
            (fault, period_s, from_s, coarse) for period_s in (1, 10) for from_s in (60, 400, 1000, 2000)
        ]
        seconds = np.array(list(pool.map(seconds_to_trip, *zip(*cases, strict=True))))
        missed = np.isnan(seconds)
        rows.append(
            [
                f"`{fault}`",
                "coarse" if coarse else "noisy",
                max(seconds[~missed], default=np.nan),
                missed.sum(),
            ]
        )
    print_table(
        "In a 1C charge, 8 runs each", ["Fault", "Sensors", "Latest trip, s", "Runs with no trip"], rows
    )


def one_fault(seed, duration_s=9000):
    """The fault, the samples past a voltage or current limit, and the kelvin past the temperature's."""
    with TemporaryDirectory() as folder:
        bench, chance = random_bench(seed, Path(folder)), random.Random(-seed)
        tables, fault = bench["tables"], chance.choice(LIES)
        tables["sim"]["faults"] = [f"{fault}:{chance.uniform(30, 3000):.0f}"]
        # A limit that the cell's own heat can reach, and no chamber, whose step would be a second fault.
        hottest_c = tables["limits"]["max_temperature_c"] = tables["sim"]["ambient_c"] + chance.uniform(
            2.5, 5
        )
        tables["control"]["steps"][:0] = ["Charge at 1C for 5 minutes"] + 2 * [
            "Charge at 2.8C until 4.1 V",
            "Discharge at 3C until 3.2 V",
        ] * (seed % 2)
        bench["roughness"].chamber = []
        transcript = run(**bench, duration_s=duration_s)
    voltage_v, current_a = truths(transcript, "voltage_v"), truths(transcript, "current_a")
    outside = (voltage_v > LIMITS["max_voltage_v"] + 1e-3) | (voltage_v < LIMITS["min_voltage_v"] - 1e-3)
    outside |= np.abs(current_a) > LIMITS["max_charge_a"]
    return fault, int(outside.sum()), truths(transcript, "temperature_c").max() - hottest_c


def random_faults(pool):
    results = list(pool.map(one_fault, range(200)))
    rows = [
        [f"`{fault}`", len(own), max(r[1] for r in own), max(r[2] for r in own)]
        for fault in dict.fromkeys(LIES)
        if (own := [result for result in results if result[0] == fault])
    ]
    headers = [
        "Fault",
        "Runs",
        "Most samples past a voltage or current limit",
        "Past the temperature limit, K",
    ]
    print_table("One fault in a random protocol", headers, rows)


def in_fixture(heavier, cooler, cell=None):
    """The cell with so many times its file's heat capacity and cooling."""
    cell = cell or load_cell()
    return replace(
        cell,
        heat_capacity_j_per_k=heavier * cell.heat_capacity_j_per_k,
        cooling_w_per_k=cooler * cell.cooling_w_per_k,
    )


def without_gauge(tables):
    limits = {key: most for key, most in tables["limits"].items() if "expansion" not in key}
    return tables | {"limits": limits, "gauge": None}


def healthy_transcript(seed, most_samples):
    """Every other run has no gauge, and the observer is never told of the fixture."""
    chance = random.Random(f"fixture {seed}")
    true_cell = in_fixture(10 ** chance.uniform(-1, 1), 10 ** chance.uniform(-1, 1))
    with TemporaryDirectory() as folder:
        bench = random_bench(seed, Path(folder))
        # A light cell does expand by 30 µm in a minute when its chamber steps.
        bench["tables"]["limits"]["max_expansion_um_per_min"] *= 3
        bench["tables"] = without_gauge(bench["tables"]) if seed % 2 else bench["tables"]
        return run(**bench, duration_s=most_samples * bench["period_s"], true_cell=true_cell)


def healthy_run(seed, most_samples=10_000):
    """Its alarms, and its hours. A trip is false unless the cell has reached its temperature limit."""
    transcript = healthy_transcript(seed, most_samples)
    true_c = truths(transcript, "temperature_c")
    is_hot = true_c.max() > LIMITS["max_temperature_c"] - 0.5
    alarms = [
        (n.content.code, n.time_s, n.content.message)
        for code in ALARMS
        for n in transcript.events(code)
        if not (is_hot and code == "trip" and "temperature_c = " in n.content.message.partition("past")[0])
    ]
    # The run's own limits are far off, so its estimates are also held against the tightest sensible ones.
    tight = LimitSettings(min_temperature_c=true_c.min() - _ROOM_K, max_temperature_c=true_c.max() + _ROOM_K)
    breaches = (
        ("trip", report.measurement.time_s, breach.cause)
        for report in transcript.reports
        for breach in estimated_breaches(tight, report)
    )
    return [*islice(breaches, 1), *alarms], transcript.reports[-1].measurement.time_s / 3600


def healthy(pool):
    alarms, hours = zip(*pool.map(healthy_run, range(200)), strict=True)
    counts = Counter(code for own in alarms for code in {alarm[0] for alarm in own})
    print_table(
        f"200 healthy runs, {sum(hours):.0f} hours", ["Event", "Runs"], [[c, counts[c]] for c in ALARMS]
    )
    for seed, own in enumerate(alarms):
        for alarm in own[:2]:
            print(seed, *alarm)


def past_the_limit_k(fixture, gauge, ambient_c, from_s):
    """How far a cell at 3C passes a limit 5 K above its chamber, once its thermocouple has come off."""
    steps = ["Rest for 5 minutes", *9 * ["Charge at 3C until 4.1 V", "Discharge at 3C until 3.2 V"]]
    tables = controlled(steps, 5, ambient_c=ambient_c, faults=[f"thermocouple:detached:{from_s}"])
    tables["limits"]["max_temperature_c"] = ambient_c + 5
    transcript = run(tables if gauge else without_gauge(tables), 5, 4000, true_cell=in_fixture(*fixture))
    return truths(transcript, "temperature_c").max() - ambient_c - 5


def hot(pool):
    rows = []
    for fixture in ((1, 1), (0.3, 1), (3, 0.3), (1, 0.1)):
        rows.append(list(fixture))
        for from_s in (0, 360):
            cases = [(fixture, *case, from_s) for case in product((True, False), (20, 23, 25, 40))]
            rows[-1].append(max(pool.map(past_the_limit_k, *zip(*cases, strict=True))))
    headers = ["Heat capacity, times", "Cooling, times", "Off before any current, K", "Off after a minute, K"]
    print_table("The most past a temperature limit with the thermocouple off, in 8 runs each", headers, rows)


def complaints_about(path):
    """Of the checks on readings, with the default cell file, which is not this cell's."""
    frozen, events = FrozenWatch(load_cell()), []
    guard = Guard(LimitSettings(max_expansion_um=1e4), ["gauge"], Swelling(1e4, {}))
    with Log(path) as log:
        for seq, row in enumerate(log):
            measurement = Measurement(seq, row[0], 0, Sample(*row), raw=tuple(row[1:]))
            frozen.look_at(measurement)
            events += [*measurement.events, *guard.breaches(measurement, cycler_excused=True)]
    return events + guard.events


def measured_logs():
    folders = ("umich", "polito", "samsung30q", "p45b", "three_electrode", "exports", "bpx")
    return [p for name in folders for p in sorted((FOLDER / name).iterdir()) if p.suffix != ".json"]


def complaints_by_log():
    complaints = {}
    for path in measured_logs():
        try:
            complaints[path.name] = complaints_about(path)
        except LogError:  # a licence, a table of truths, or a file that needs options
            continue
    return complaints


def measured(_):
    complaints = complaints_by_log()
    print(f"\n{len(complaints)} measured logs. Complaints:", {n: c[:2] for n, c in complaints.items() if c})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (delays, detached, hot, random_faults, healthy, measured)}
    with ProcessPoolExecutor() as processes:
        for name in sys.argv[1:] or parts:
            parts[name](processes)
            sys.stdout.flush()
