"""A typo in a config, a wrong cell file, a step that cannot end, and a changed gauge."""

from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

from benchmarks.harness import rough_bench
from benchmarks.service.faults import truths
from estimator import load_cell
from hil.config.bench import load_config
from swellbench.cli import main
from tests.support.commands import ROOT, refusal, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled
from tests.support.recordings import messages, run

TYPO = SIMULATED | controlled("Charge at 1C until 42 V", limits={"max_voltage_v": 42.5})
LFP = SIMULATED | {"cell": "graphite-lfp"}
LFP_LIMITS = {"min_voltage_v": 1.9, "max_voltage_v": 3.75}


def config(channel, version=2):
    return written(Path("bench.toml"), config_text(version=version, cell1=channel))


def ran(*steps, true_cell=None, control=None, limits=None, **sim):
    limits = {"max_silence_s": 60} | (limits or {})
    tables = controlled(*steps, limits=limits, **control or {}) | {"sim": sim}
    return rough_bench.run(tables, 30, 24 * 3600, true_cell=true_cell)


def trip(transcript):
    return transcript.events("trip")[0].content.message


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("channel", "figures"),
    [
        (TYPO, ("42 V", "is 4.2 V")),
        (SIMULATED | controlled(LONG_CHARGE, limits={"max_voltage_v": 4.41}), ("4.41 V", "is 4.2 V")),
        (
            SIMULATED | controlled("Discharge at 1 A until 0.28 V", limits={"min_voltage_v": 0.27}),
            ("0.28 V",),
        ),
        (LFP | controlled("Hold at 4.2 V for 1 hour"), ("4.2 V", "allows 3.8 V")),
    ],
)
def test_version_2_refuses_a_voltage_far_outside_the_cells(capsys, command, channel, figures):
    message = refusal(capsys, command, config(channel))
    assert all(figure in message for figure in (*figures, "beyond_cell_limits")), message


@pytest.mark.parametrize(
    "channel",
    [
        LFP | controlled("Charge at 1 A until 3.65 V", "Discharge at 1 A until 2 V", limits=LFP_LIMITS),
        TYPO | {"control": TYPO["control"] | {"beyond_cell_limits": True}},
        TYPO | {"control": TYPO["control"] | {"enabled": False}},
    ],
)
def test_usual_lfp_voltages_an_abuse_test_and_mere_monitoring_pass(capsys, channel):
    assert main(["check", str(config(channel))]) == 0
    assert "WARNING" not in capsys.readouterr().out


def test_version_1_runs_with_a_warning_until_the_cell_is_overcharged(capsys):
    assert main(["check", str(config(TYPO, version=1))]) == 0
    assert "WARNING cell1: THIS MAY HARM THE CELL" in capsys.readouterr().out
    unlimited = {"max_expansion_um": 9999, "max_silence_s": 60, "max_temperature_c": 200}
    run(status=1, bench={"period_s": 30}, cell1=TYPO | {"limits": TYPO["limits"] | unlimited})
    assert "42 V" in messages("beyond_cell_limits")[0]
    assert "top voltage is 4.2 V" in messages("trip")[0]


def test_a_step_that_passes_far_more_charge_than_the_cell_holds_trips():
    tables = controlled("Charge at 5 A until 4.2 V", limits={"max_silence_s": 60})
    cell = load_cell()
    larger = replace(cell, area_m2=3 * cell.area_m2, lithium_ah=3 * cell.lithium_ah)
    assert "the cell file holds 5 Ah" in trip(rough_bench.run(tables, 30, 24 * 3600, true_cell=larger))


def test_a_cyclers_offset_does_not_trip_a_bench_with_small_currents():
    limits = {"max_charge_a": 0.2, "max_discharge_a": 0.2}
    assert "trip" not in ran("Rest for 10 minutes", limits=limits, current_bias_a=0.01).codes


def test_a_run_goes_on_after_its_config_has_moved_to_version_2():
    for version in (1, 2):
        run("--duration", 10, version=version, cell1=SIMULATED | controlled("Rest for 15 s", LONG_CHARGE))
    assert [text[:7] for text in messages("step_started")] == ["step 1:", "step 1:", "step 2:"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [("gauge:melted", "ROLE:KIND"), ("gauge:detached", "of the thermocouple"), ("cycler:stuck", "emulate")],
)
def test_a_fault_that_cannot_be_simulated_is_refused(capsys, fault, words):
    assert words in refusal(capsys, "check", config(SIMULATED | {"sim": {"faults": [fault]}}))


def test_what_we_write_is_version_2(tmp_path):
    assert main(["init", "new.toml"]) == 0
    assert {load_config(path).version for path in (tmp_path / "new.toml", *ROOT.glob("examples/*.toml"))} == {
        2
    }


def test_check_prints_the_protocol_as_it_understood_it(capsys):
    cycle = {"repeat": 3, "steps": ["Charge at C/2 until 4.2V", "Hold at 4.2 V until C/50"]}
    assert main(["check", str(config(SIMULATED | controlled(cycle, "Discharge at 200 mA for 90 s")))]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("3 times", "+2.5 A", "0.1 A", "43200 s", "-0.2 A")), printed


@pytest.mark.parametrize(("version", "most_s"), [(1, None), (2, 12 * 3600)])
def test_only_version_2_bounds_a_hold_by_default(version, most_s):
    loaded = load_config(config(SIMULATED | controlled(LONG_CHARGE), version))
    assert loaded.channels["cell1"].control.max_hold_s == most_s


@pytest.mark.parametrize("step", ["Hold at 4.2 V until C/1000", "Hold at 4.15 V until 100% SOC"])
def test_a_hold_that_cannot_end_trips(step):
    transcript = ran(step, control={"max_hold_s": 7200}, soc=0.9, current_bias_a=0.01)
    assert "control.max_hold_s = 7200" in trip(transcript)
    assert transcript.events("trip")[0].time_s == approx(7200, abs=60)


def test_a_hold_with_a_time_of_its_own_may_be_longer():
    assert "trip" not in ran("Hold at 4.1 V for 1 hour", control={"max_hold_s": 600}, soc=0.9).codes


def test_under_mismatch_a_step_that_ends_only_on_the_soc_trips():
    transcript = ran("Charge at 1 A until 80% SOC", true_cell=load_cell("graphite-lfp"))
    assert "ends on the SOC, which is not known" in trip(transcript)
    assert truths(transcript, "voltage_v").max() < 3.65


def test_under_mismatch_a_step_with_another_end_goes_on_with_a_warning():
    transcript = ran("Charge at 1 A until 80% SOC or 3.6 V", true_cell=load_cell("graphite-lfp"))
    assert (transcript.codes.count("step_without_estimate"), "trip" in transcript.codes) == (1, False)


@pytest.mark.parametrize(("first", "then"), [([], ["gauge:rezeroed"]), (["gauge:rezeroed"], [])])
def test_a_run_goes_on_with_another_gauge(first, then):
    def start(faults, *flags, status=0):
        channel = SIMULATED | controlled(LONG_CHARGE) | {"sim": {"faults": faults}}
        run("--duration", 10, *flags, status=status, cell1=channel)

    start(first)
    if first:  # so that it reads thicker now, which may be gas
        start(then, status=1)
        assert "--new-baseline" in messages("trip")[0]
        start(then, "--arm", "--new-baseline", "cell1")
    start(then)
    assert len(messages("baseline_moved")) == 1
