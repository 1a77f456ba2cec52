from itertools import product

import pytest

from estimator import Event
from hil.core.caveats import remedy
from hil.mqtt.reasons import Reasons

CHANNEL = {"cycler": "sim", "gauge": "sim", "thermocouple": "sim", "period_s": 1}
WHOLE = {"soc": 0.5, "voltage_v": 3.7, "temperature_c": 25, "expansion_um": 0}


def explained(quality, *events, channel=CHANNEL, **latest):
    reasons = Reasons(channel)
    for code, message in events:
        reasons.hear(Event("warning", code, message), 0)
    return reasons.explanation({"mode": "monitoring"}, WHOLE | latest | {"quality": quality})


def test_every_quality_but_ok_has_a_reason_and_advice_even_with_no_event():
    assert set(explained("ok").values()) == {None}
    for quality, missing in product(("converging", "degraded", "mismatch"), (*WHOLE, "nothing")):
        why = explained(quality, **{missing: None})
        assert why["reason"].endswith(".")
        assert why["advice"].endswith(".")
    assert explained("degraded", channel={}, temperature_c=None)["code"] == "no_thermocouple"


@pytest.mark.parametrize(
    ("begins", "ends"),
    [
        ("gauge_mismatch", "gauge_mismatch_cleared"),
        ("thermocouple_doubted", "thermocouple_believed"),
        ("outside_calibration", "inside_calibration"),
        ("unexplained_swelling", "unexplained_swelling_over"),
        ("sensor_frozen", "sensor_back"),
    ],
)
def test_an_event_is_the_reason_until_its_end(begins, ends):
    beginning = begins, "gauge: its own words"
    assert "its own words" in str(explained("degraded", beginning))
    assert "its own words" not in str(explained("degraded", beginning, (ends, "gauge: over")))


def test_the_gravest_reason_comes_first():
    why = explained("converging", ("outside_calibration", "too cold"), voltage_v=None)
    assert (why["level"], why["code"]) == ("error", "cycler_silent")
    assert why["also"] == "Too cold.\nThe estimates have not settled yet."


def test_a_load_cell_is_not_said_to_get_thinner_and_its_pressure_is_in_kpa():
    message = "the thickness is off by +1500 Pa: the cell gets thinner where it should swell"
    why = explained("degraded", ("gauge_mismatch", message), channel={"gauge_measures": "pressure"})
    assert (
        why["reason"] == "The pressure is off by +1.5 kPa: the cell presses less where it should press more."
    )


def test_the_advice_to_calibrate_comes_only_after_the_events_cause():
    assert remedy("umich-5ah").startswith(remedy("mine"))
    assert "If the readings are right, run swellbench calibrate" in remedy("umich-5ah")
