"""Protocols on the simulated cycler, in simulated time."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.closed_loop import transcript_of
from hil.config.bench import ChannelSettings, load_config
from tests.support.commands import ROOT, refusal, written
from tests.support.control import LIMITS, SIMULATED, config_text, controlled

FAST = {"fast_charge": {"max_current_a": 15, "anode_margin_v": 0.02, "safe_current_a": 2.5}}


async def ran(tables, period_s=5.0, folder=None, **options):
    tables["limits"] = tables.get("limits", {}) | {"max_silence_s": 100}
    settings = ChannelSettings.model_validate(SIMULATED | tables, context={"folder": folder})
    return await transcript_of(settings, period_s, **options)


def readings(reports, name):
    return np.array([getattr(report.measurement.sample, name) for report in reports])


def by_step(transcript):
    """The reports of the samples that each step's set-points led to."""
    starts_s = [notice.time_s for notice in transcript.events("step_started")]
    return [
        [report for report in transcript.reports if start_s < report.measurement.time_s <= end_s]
        for start_s, end_s in zip(starts_s, [*starts_s[1:], np.inf], strict=True)
    ]


async def test_pybamms_steps_end_where_they_say():
    steps = [
        "Charge at 1C until 4.1 V",
        "Charge at C/2 until 4.1V",
        "Hold at 4.1 V until C/10",
        "Rest for 10 minutes",
        "Discharge at 2 A for 0.5 hours or until 3 V",
        "Discharge at 9 W until 50% SOC",
        "Discharge at 3500 mA for 5 hours or until 3.3 V",
    ]
    transcript = await ran(controlled(*steps) | {"sim": {"soc": 0.7}})
    fast, slow, hold, rest, timed, power, last = by_step(transcript)
    assert readings(transcript.reports, "voltage_v").max() == approx(4.1, abs=0.004)
    assert [np.median(readings(step, "current_a")) for step in (fast, slow, rest, timed, last)] == approx(
        [5, 2.5, 0, -2, -3.5], abs=0.01
    )
    assert readings(hold, "voltage_v") == approx(4.1, abs=0.004)
    assert readings(hold, "current_a")[-1] == approx(0.5, abs=0.02)
    assert (len(slow) > 5, len(rest), len(timed)) == (True, 120, 360)
    assert (readings(power, "current_a") * readings(power, "voltage_v"))[1:] == approx(-9, abs=0.05)
    assert power[-1].measurement.truth["soc"] == approx(0.5, abs=0.01)
    assert readings(last, "voltage_v")[-1] == approx(3.3, abs=0.004)
    assert transcript.codes[-2:] == ["protocol_ended", "output_off"]


async def test_repeats_nest():
    inner = {"repeat": 3, "steps": ["Charge at 1 A for 5 s", "Discharge at 1 A for 5 s"]}
    transcript = await ran(controlled("Rest for 10 s", inner, repeat=2))
    assert readings(transcript.reports, "current_a")[1:] == approx(([0, 0] + [1, -1] * 3) * 2, abs=0.01)
    assert (transcript.notices[-1].content.step_number, transcript.notices[-1].content.step_count) == (14, 14)


async def test_a_step_that_is_over_as_it_begins_passes_no_current():
    steps = "Charge at 1C until 3.5 V", "Discharge at 1 A until 4 V", "Charge at 1C until 10% SOC"
    transcript = await ran(controlled(*steps) | {"sim": {"soc": 0.5}})
    assert readings(transcript.reports, "current_a") == approx([0] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("steps", "soc", "least_a", "most_a", "last_v"),
    [
        (["Charge at C/2 for 1 m", "Hold at 4.1 V until C/20"], 0.7, 0, 2.5, 4.1),
        (["Charge at 1 A until 3 V", "Rest for 5 s", "Hold at 4.1 V until C/20"], 0.85, 0, 1, 4.1),
        (["Charge at 1C until 4.2 V", "Hold at 4.18 V until C/20"], 0.85, 0, 5, 4.18),
        (["Discharge at 3 A until 3.4 V", "Hold at 3.42 V until C/20"], 0.2, -3, 0, 3.42),
        (["Hold at 4.2 V until 80% SOC"], 0.96, 0, 0, None),
        (["Run down.csv until 3.9 V"], 0.5, 0, 0, None),
        (["Charge at 1 A until 4.2 V or for 1 minute"], 0.5, 0, 1, None),
    ],
    ids=range(7),
)
async def test_a_step_draws_only_what_its_writer_meant(tmp_path, steps, soc, least_a, most_a, last_v):
    written(tmp_path / "down.csv", "Time / s,Current / A\n0,-1\n10,-2\n")
    transcript = await ran(controlled(*steps) | {"sim": {"soc": soc}}, folder=tmp_path, duration_s=9000)
    currents_a = readings(transcript.reports, "current_a")
    assert (currents_a.min(), currents_a.max()) == approx((least_a, most_a), abs=0.01)
    assert "protocol_ended" in transcript.codes
    if last_v:
        assert readings(transcript.reports, "voltage_v")[-1] == approx(last_v, abs=0.004)


async def test_a_hold_after_a_fast_charge_spares_the_anode_too():
    tables = controlled("Fast charge until 30% SOC", "Hold at 4.2 V for 10 min", limits={"max_charge_a": 16})
    transcript = await ran(tables | FAST | {"sim": {"soc": 0.65, "ambient_c": 10}})
    assert min(report.measurement.truth["anode_potential_v"] for report in transcript.reports) > 0.015


async def test_a_step_that_runs_into_a_voltage_limit_trips_and_is_not_clipped():
    transcript = await ran(
        controlled("Charge at 1C for 2 hours") | {"sim": {"soc": 0.9, "voltage_noise_v": 0}}
    )
    assert "limits.max_voltage_v" in transcript.events("trip")[0].content.message
    assert readings(transcript.reports, "current_a")[-1] > 4


@pytest.mark.parametrize(
    "content",
    [
        b"Time / s,Current / A\n0,1\n10,-2\n12.5,0\n15,3\n17.5,3\n",
        "time [s];current [mA]\r\n100;1000\r\n110;-2000\r\n112,5;0\r\n115;3000\r\n117,5;3000\r\n\r\n".encode(
            "utf-16"
        ),
    ],
    ids=["clean", "from a spreadsheet"],
)
async def test_a_profile_keeps_its_charge_and_repeats_for_as_long_as_it_is_told(tmp_path, content):
    (tmp_path / "my drive.csv").write_bytes(content)
    transcript = await ran(controlled("Run my drive.csv", "Run my drive.csv for 30 s"), folder=tmp_path)
    assert readings(transcript.reports, "current_a")[1:] == approx([1, 1, -1, 3] * 2 + [1, 1], abs=0.01)


@pytest.mark.slow
async def test_the_example_charges_its_aged_cold_cell_within_26_minutes():
    settings = load_config(ROOT / "examples" / "fast-charge.toml").channels["cell1"]
    last_step = (await transcript_of(settings)).last_step()
    truths = [report.measurement.truth for report in last_step]
    assert (truths[0]["soc"], truths[-1]["soc"]) == approx((0.1, 0.8), abs=0.005)
    assert len(last_step) <= 26 * 60
    assert min(truth["anode_potential_v"] for truth in truths) > 0.02
    assert readings(last_step, "current_a").max() == approx(15, abs=0.01)


async def test_a_fast_charge_keeps_to_the_safe_current_and_inside_voltage_and_temperature():
    tables = controlled("Fast charge until 1 A", limits={"max_charge_a": 16, "max_temperature_c": 30})
    transcript = await ran(tables | FAST | {"sim": {"soc": 0.1}})
    reports = transcript.reports
    unsure_a = [r.charge_limit_a for r in reports if r.estimate.quality != "ok"]
    assert (max(unsure_a), readings(reports, "current_a").max() > 10) == (2.5, True)
    assert 28.5 < readings(reports, "temperature_c").max() < 29.5
    assert readings(reports, "voltage_v").max() == approx(4.2, abs=0.005)
    assert "protocol_ended" in transcript.codes


async def test_a_monitoring_bench_says_that_a_charge_is_too_fast():
    own = {"soc": 0.1, "ambient_c": 0, "protocol": {"steps": ["Charge at 2C until 4.2 V", "Rest for 1 hour"]}}
    transcript = await ran(FAST | {"sim": own}, duration_s=2000)
    assert transcript.codes == ["plating_risk", "plating_risk_over"]
    plating = [r for r in transcript.reports if r.measurement.truth["anode_potential_v"] < 0]
    assert transcript.events()[0].time_s < plating[0].measurement.time_s
    assert max(report.charge_limit_a for report in plating) < 8


KEITHLEY = {"cycler": {"driver": "keithley", "resource": "TCPIP::127.0.0.1::9::SOCKET"}}
CYCLER_LIMITS = {
    "limits": {key: value for key, value in LIMITS.items() if "temp" not in key and "exp" not in key}
}
REST = "Rest for 1 hour"


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            controlled("Charge at 2C until 4.2 V"),
            "asks for 10 A, which is not inside limits.max_charge_a = 6",
        ),
        (controlled("Discharge at 1C until 3 V"), "limits.max_discharge_a"),
        (controlled("Discharge at 12 W until 3 V"), "limits.max_discharge_a"),
        (controlled({"repeat": 2, "steps": ["Hold at 4.25 V until C/50"]}), "limits.max_voltage_v"),
        (controlled("Discharge at 1 A until 2.5 V"), "limits.min_voltage_v"),
        (controlled("Run strong.csv"), "asks for 7 A"),
        (controlled("Run absent.csv"), "absent.csv"),
        (controlled("Run holed.csv"), "a row with no current"),
        (controlled("Run shuffled.csv"), "cannot serve as a profile"),
        (controlled("Charge at 1C"), "never ends"),
        (controlled("Charge at 1 MA until 4 V"), "'1 MA' should be like 2 A or C/2 or 5 W"),
        (controlled("Charge at -1 A until 4 V"), "should be like"),
        (controlled("Charge at C/0 until 4 V"), "should be like"),
        (controlled("Charge at 1C until C/50"), "should be like 4.2 V or 80% SOC"),
        (controlled("Charge at 1C until 120% SOC"), "should be like"),
        (controlled(REST, "Dance for 1 hour"), "control.steps.1: 'Dance for 1 hour': a step starts with"),
        (controlled({"repeat": 0, "steps": [REST]}), "steps.0.repeat"),
        (controlled("Fast charge until 80% SOC"), "needs a fast_charge table"),
        (controlled(REST) | FAST, "must be below limits.max_charge_a"),
        (FAST | {"observer": {"name": "voltage"}}, "knows its uncertainty"),
        (controlled(REST) | CYCLER_LIMITS, "add to limits: max_expansion_um"),
        (controlled(REST, limits={"max_silence_s": 1}), "two periods"),
        (controlled(REST) | {"gauge": {"driver": "sim", "period_s": 60}}, "two periods"),
        (controlled("Run pybamm.csv"), "positive discharges"),
        (controlled("Rest for 1 hour (5 minute period)"), "remove the period"),
        (controlled("Fast charge until 4.22 V", limits={"max_charge_a": 16}) | FAST, "would never end"),
        (controlled(REST, limits={"min_voltage_v": 5}), "must be below max_voltage_v"),
        ({"control": {"steps": [REST]}}, "control.enabled: is required"),
        (controlled(REST) | KEITHLEY, "a simulated gauge cannot protect a real cell"),
        (controlled(REST) | {"cycler": {"driver": "logfile", "path": "a"}}, "keithley, maccor or sim"),
    ],
    ids=range(30),
)
def test_what_is_unsafe_or_unclear_is_refused_before_the_run(tmp_path, capsys, tables, cause):
    written(tmp_path / "pybamm.csv", "# time [s],current [A]\n0,1\n1,2\n")
    for name, rows in (("strong", "1,7\n2,0"), ("holed", "1,\n2,0"), ("shuffled", "2,1\n1,0\n3,0")):
        written(tmp_path / f"{name}.csv", f"Time / s,Current / A\n0,1\n{rows}\n")
    assert cause in refusal(
        capsys, "run", written(tmp_path / "a.toml", config_text(cell1=SIMULATED | tables))
    )


def test_a_real_cycler_is_driven_by_one_channel_and_read_as_it_is(tmp_path, capsys):
    driven = controlled(REST) | CYCLER_LIMITS | KEITHLEY
    for channels, cause in (
        ({"a": driven, "b": KEITHLEY}, "that channels.b also names"),
        ({"a": driven | {"cycler": KEITHLEY["cycler"] | {"current_sign": -1}}}, "remove cycler.current_sign"),
        ({"a": KEITHLEY | {"limits": {"max_temperature_c": 40}}}, "needs a thermocouple"),
    ):
        assert cause in refusal(capsys, "run", written(tmp_path / "a.toml", config_text(**channels)))
