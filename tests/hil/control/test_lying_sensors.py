"""A sensor that keeps answering wrongly, in simulated time. The true cell is the judge."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.harness.rough_bench import FAST_CHARGE, NO_NOISE, Roughness, run
from benchmarks.service import faults
from benchmarks.service.faults import controlled, seconds_to_trip, truths, without_gauge
from estimator import Estimate, load_cell
from estimator.cells.document import read_document
from hil.control.swelling import Swelling
from hil.core.watches import PlatingWatch
from tests.support.commands import written

CYCLING_AT_3C = 9 * ["Charge at 3C until 4.1 V", "Discharge at 3C until 3.2 V"]


def ran(steps, period_s=10, *, limits=None, roughness=None, **sim):
    tables = controlled(steps, period_s, **sim)
    tables["limits"] |= limits or {}
    return run(tables, period_s, 4 * 3600, roughness)


def message(transcript, code):
    return transcript.events(code)[0].content.message


@pytest.mark.parametrize(("period_s", "from_s"), [(2, 120), (10, 0), (10, 120), (10, 900)])
def test_a_fast_charge_does_not_plate_when_its_thermocouple_comes_off(period_s, from_s):
    steps = ["Rest for 10 minutes", "Fast charge until 60% SOC"]
    transcript = ran(steps, period_s, soc=0.1, ambient_c=0, faults=[f"thermocouple:detached:{from_s}"])
    assert truths(transcript, "anode_potential_v").min() > 0
    assert "thermocouple may have come off" in message(transcript, "thermocouple_doubted")
    assert "protocol_ended" in transcript.codes
    assert not {"gauge_moved", "gauge_mismatch"} & set(transcript.codes)


def test_a_thermocouple_that_is_put_back_is_believed_again():
    transcript = ran(["Rest for 30 minutes"], ambient_c=5, faults=["thermocouple:detached:300:900"])
    assert [code for code in transcript.codes if "thermocouple" in code] == [
        "thermocouple_doubted",
        "thermocouple_believed",
    ]


def test_a_fast_charge_that_stays_near_zero_says_why():
    transcript = ran(["Fast charge for 10 minutes"], limits={"max_temperature_c": 25.9})
    assert "too near limits.max_temperature_c" in message(transcript, "fast_charge_stalled")


@pytest.mark.parametrize("kind", ["frozen", "detached"])
def test_a_hot_cell_trips_though_its_thermocouple_lies(kind):
    transcript = ran(
        CYCLING_AT_3C, limits={"max_temperature_c": 45}, ambient_c=42, faults=[f"thermocouple:{kind}:100"]
    )
    assert "thermocouple" in message(transcript, "trip")
    assert truths(transcript, "temperature_c").max() < 48


@pytest.mark.parametrize(("ambient_c", "gauge"), [(20, True), (25, True), (23, False)])
def test_a_hot_cell_trips_though_its_thermocouple_came_off_into_a_room_as_warm(ambient_c, gauge):
    sim = {"ambient_c": ambient_c, "faults": ["thermocouple:detached:60"]}
    tables = controlled(CYCLING_AT_3C, 5, **sim)
    tables["limits"]["max_temperature_c"] = ambient_c + 4
    transcript = run(tables if gauge else without_gauge(tables), 5, 4000)
    assert transcript.events("thermocouple_doubted")[0].time_s < transcript.events("trip")[0].time_s
    assert "seems to be off the cell" in message(transcript, "trip")
    assert truths(transcript, "temperature_c").max() < ambient_c + 7


def test_a_cell_on_a_cold_plate_has_no_frozen_thermocouple():
    cooled = replace(load_cell(), cooling_w_per_k=30 * load_cell().cooling_w_per_k)
    transcript = run(controlled(CYCLING_AT_3C, 10, **NO_NOISE), 10, 4000, Roughness(True), true_cell=cooled)
    assert not {"trip", "sensor_frozen"} & set(transcript.codes)


def test_a_light_cell_that_has_settled_has_no_frozen_thermocouple():
    tables = controlled(["Rest for 5 minutes", "Charge at 3C for 8 minutes"], 10, ambient_c=15, **NO_NOISE)
    transcript = run(tables, 10, 1000, Roughness(True), true_cell=faults.in_fixture(0.1, 10))
    assert not set(faults.ALARMS) & set(transcript.codes)


def test_a_thermocouple_with_no_noise_is_frozen_once_it_sleeps_through_a_hard_charge():
    steps = ["Discharge at 3C for 3 minutes", "Rest for 30 minutes", "Charge at 3C for 8 minutes"]
    transcript = ran(steps, roughness=Roughness(True), faults=["thermocouple:frozen:1900"], **NO_NOISE)
    assert "the current must have changed the cell" in message(transcript, "sensor_frozen")


def test_a_cooling_chamber_can_hide_a_heavy_cells_heat_from_a_good_thermocouple():
    tables = controlled(["Rest for 50 minutes", "Charge at 3C for 8 minutes"], 10, ambient_c=35, **NO_NOISE)
    roughness = Roughness(True, chamber=[(0, -20)])
    transcript = run(tables, 10, 3600, roughness, true_cell=faults.in_fixture(5.8, 4.3))
    assert not set(faults.ALARMS) & set(transcript.codes)


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("seed", [25, 37, 80, 94, 123])
def test_a_changing_chamber_or_a_slow_thermocouple_raises_no_alarm_in_an_unknown_fixture(seed):
    assert faults.healthy_run(seed)[0] == []


def test_a_cell_file_with_no_cooling_still_runs():
    document = read_document("umich-5ah")
    document["State"]["Thermal environment"]["Heat transfer coefficient [W.m-2.K-1]"] = 0
    path = written(Path("adiabatic.json"), json.dumps(document))
    tables = controlled(["Charge at 1C for 5 minutes"], 10) | {"cell": str(path)}
    assert load_cell(path).cooling_w_per_k == 0
    assert "protocol_ended" in run(tables, 10, 600).codes


def test_a_hold_on_a_simulator_with_no_noise_is_not_frozen():
    assert "trip" not in ran(["Charge at 1C until 4.1 V", "Hold at 4.1 V for 3 hours"], **NO_NOISE).codes


@pytest.mark.parametrize(
    ("fault", "coarse", "most_s"),
    [
        ("cycler:frozen", False, 600),
        ("cycler:frozen", True, 600),
        ("thermocouple:frozen", False, 900),
        ("gauge:frozen", False, 900),
        ("cycler:reversed", False, 60),
    ],
)
def test_a_lie_in_a_1c_charge_trips_in_time(fault, coarse, most_s):
    assert 0 < seconds_to_trip(fault, 10, 400, coarse) <= most_s


def test_a_current_whose_sign_is_reversed_from_the_start_trips():
    transcript = ran(["Charge at 1C until 60% SOC"], faults=["cycler:reversed"])
    assert "reversed" in message(transcript, "trip")
    assert truths(transcript, "soc").max() < 0.32


def test_a_channel_with_no_gauge_is_ok_but_charges_at_the_safe_current():
    transcript = run(without_gauge(controlled(["Fast charge until 70% SOC"], 10, soc=0.1)), 10, 6000)
    assert transcript.reports[-1].estimate.quality == "ok"
    assert truths(transcript, "current_a").max() == pytest.approx(FAST_CHARGE["safe_current_a"])


def test_a_gauge_that_has_never_answered_is_missing():
    transcript = run({"sim": {"faults": ["gauge:silence"]}}, 10, 600)
    assert {report.estimate.quality for report in transcript.reports} == {"degraded"}


def test_a_mismatch_raises_no_risk_of_plating():
    watch, estimate = PlatingWatch(), Estimate("mismatch", anode_potential_v=-0.2)
    assert watch.events(estimate) == []
    assert [event.code for event in watch.events(replace(estimate, quality="ok"))] == ["plating_risk"]


def test_a_frozen_reading_counts_as_missing_until_it_changes_again():
    transcript = run({"sim": {"faults": ["gauge:frozen:300:900"]}}, 5, 1000)
    missing_s = [
        r.measurement.time_s for r in transcript.reports if r.measurement.sample.expansion_um is None
    ]
    assert (missing_s[0] < 400, missing_s[-1]) == (True, 895)
    assert [code for code in transcript.codes if "sensor" in code] == ["sensor_frozen", "sensor_back"]


def test_quiet_coarse_sensors_in_a_long_rest_are_not_frozen():
    steps = ["Charge at 1C for 10 minutes", "Rest for 3.5 hours"]
    transcript = ran(steps, roughness=Roughness(coarse=True), **NO_NOISE)
    last_hour = [report.measurement.raw for report in transcript.reports[-360:]]
    assert len(set(last_hour)) == 1
    assert not set(faults.ALARMS) & set(transcript.codes)


@pytest.mark.parametrize("role", ["gauge", "thermocouple"])
@pytest.mark.parametrize("from_s", [0, 300])
def test_one_wild_reading_ends_no_test(role, from_s):
    transcript = ran(["Charge at 1C for 10 minutes"], faults=[f"{role}:spike:{from_s}"])
    assert {"protocol_ended", "trip", "mismatch"} & set(transcript.codes) == {"protocol_ended"}
    assert ("reading_doubted" in transcript.codes) == (role == "thermocouple")


def test_swelling_still_trips_after_the_gauge_is_rezeroed():
    def trip_s(*fault):
        transcript = ran(
            ["Charge at 1C until 4.2 V"], limits={"max_expansion_um": 40}, soc=0, faults=[*fault]
        )
        assert ("baseline_moved" in transcript.codes) == bool(fault)
        assert "max_expansion_um =" in message(transcript, "trip")
        return transcript.events("trip")[0].time_s

    assert trip_s("gauge:rezeroed:300") == pytest.approx(trip_s(), abs=300)


def test_a_gauge_that_jumps_up_counts_as_swelling_unless_it_only_comes_back():
    def grown_um(*readings_um):
        swelling = Swelling(200, {})
        for second, reading_um in enumerate(readings_um):
            swelling.read(second, reading_um)
        return swelling.grown_um

    assert grown_um(0, 1, 2, 302) == 302
    assert grown_um(0, 1, 2, -298, -298, -297, 3) == 3


@pytest.mark.parametrize("seed", range(12))
def test_one_random_fault_in_a_random_protocol_harms_no_cell(seed):
    fault, samples_outside, past_k = faults.one_fault(seed, duration_s=4500)
    assert (samples_outside <= 3, past_k <= 3) == (True, True), fault


@pytest.mark.parametrize("seed", range(2))
def test_a_healthy_random_run_raises_no_alarm(seed):
    alarms, hours = faults.healthy_run(seed, most_samples=2000)
    assert (alarms, hours > 1) == ([], True)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_checks_on_readings_are_quiet_over_measured_logs(data):
    complaints = faults.complaints_by_log()
    assert len(complaints) > 30
    assert not any(complaints.values()), complaints
