"""What users test their own programs with: `simulate`, the fixture, and the topics' schemas."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from paho.mqtt import subscribe

import swellbench
from hil.mqtt.schemas import FIELDS
from swellbench.cli import main
from tests.support.commands import ROOT, started, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled
from tests.support.lab import configure
from tests.support.recordings import AGED, run


async def test_it_gives_a_runs_table_and_the_truth_inside_an_event_loop_and_leaves_no_file():
    config = {"channels": {"a": AGED | controlled("Charge at 2 A for 1 minute"), "b": SIMULATED}}
    table = swellbench.simulate(config, channel="a")
    assert (len(table), table["true_lli"].iloc[-1], os.listdir()) == (61, 0.1, [])  # noqa: PTH208
    assert table.attrs["events"][-2]["code"] == "protocol_ended"


def test_it_gives_the_numbers_of_a_run():
    run("--duration", 30, cell1=AGED)
    wanted = swellbench.read_run("run").drop(columns="Unix Time / s")
    assert swellbench.simulate("bench.toml", 30)[wanted.columns].equals(wanted)


def test_a_trip_is_a_warning_and_is_not_latched():
    config = written(
        Path("bench.toml"),
        config_text(a=SIMULATED | controlled(LONG_CHARGE, limits={"max_temperature_c": 20})),
    )
    for _ in range(2):
        with pytest.warns(swellbench.DataWarning, match="tripped: temperature_c"):
            assert len(swellbench.simulate(config)) == 2


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        ({"a": SIMULATED}, "give duration_s"),
        ({"a": SIMULATED | controlled(LONG_CHARGE, repeat="forever")}, "give duration_s"),
        ({"a": SIMULATED, "b": SIMULATED}, "give channel"),
        ({"a": {"cycler": {"driver": "logfile", "path": "log.csv"}}}, "channels.a.cycler is real"),
        ({"a": {"cycler": {"driver": "sim"}, "sim": {"socc": 1}}}, "socc"),
    ],
)
def test_what_cannot_be_simulated_is_refused(channels, cause):
    with pytest.raises(swellbench.InputError, match=cause):
        swellbench.simulate({"channels": channels})


@pytest.mark.slow
@pytest.mark.parametrize("simulated_bench", ["examples/plating.toml"], indirect=True)
def test_the_fixture_runs_a_config_of_ones_own(simulated_bench):
    bench = simulated_bench
    message = subscribe.simple(f"{bench.topic}/+/description", hostname=bench.host, port=bench.port)
    assert (message.topic, bench.port != 1883) == ("swellbench/plating/cell1/description", True)
    assert main(["status", str(bench.folder)]) == 0


@pytest.mark.slow
def test_the_how_tos_tests_pass_and_the_plugin_is_light():
    snippets = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/how-to/testing.md").read_text("utf-8"))
    written(Path("test_theirs.py"), "\n".join(snippets))
    with started(program=("-m", "pytest", "-p", "pytest_swellbench", "test_theirs.py")) as theirs:
        assert "2 passed" in theirs.communicate()[0]
    loaded = (
        "import sys, pytest_swellbench; print(sorted({'numpy', 'swellbench', 'estimator'} & {*sys.modules}))"
    )
    assert subprocess.check_output([sys.executable, "-c", loaded], cwd=ROOT, text=True).strip() == "[]"


def test_all_that_is_published_fits_its_topics_schema_and_has_no_other_field(mosquitto):
    assert main(["schemas"]) == 0
    schemas = {path.name.split(".")[0]: json.loads(path.read_text()) for path in Path("schemas").iterdir()}
    clamped = SIMULATED | {
        "gauge": {"driver": "sim", "measures": "force"},
        "metadata": {"id": "A", "n": 1, "new": True},
    }
    configure(
        {"period_s": 1},
        a=AGED | controlled("Charge at 2 A for 5 s", repeat=2),
        b=clamped,
        c={"cycler": {"driver": "sim"}, "observer": "voltage"},
    )
    options = "--broker", mosquitto.url
    with mosquitto.subscriber() as subscriber:
        assert (
            main(
                [
                    "run",
                    "bench.toml",
                    "--out",
                    "run",
                    "--speed",
                    "max",
                    "--duration",
                    "12",
                    "--no-dashboard",
                    *options,
                ]
            )
            == 0
        )
        assert main(["replay", "run", "--channel", "a", *options]) == 0
        subscriber.wait_for_offline()
    for topic, schema in schemas.items():
        jsonschema.Draft202012Validator.check_schema(schema)
        validator, payloads = (
            jsonschema.Draft202012Validator(schema | {"additionalProperties": False}),
            subscriber.on(f"/{topic}"),
        )
        for payload in payloads:
            validator.validate(payload)
        assert {key for payload in payloads for key in payload} >= set(schema["required"])
        assert not validator.is_valid(payloads[0] | {schema["required"][0]: []})


def test_the_manual_follows_the_table_of_fields():
    manual = (ROOT / "docs/reference/mqtt.md").read_text("utf-8")
    for fields in FIELDS.values():
        assert [name for name in fields if f"`{name.removesuffix('_sd')}`" not in manual] == []
