"""`init`, `emulate`, `check` and `run` on instruments, as a user runs them."""

import re
from collections import defaultdict
from contextlib import contextmanager

import pytest
from pytest import approx

from drivers.catalogue import DRIVERS, settings_class
from estimator.measurands import MEASURANDS
from hil.config.bench import load_config
from hil.control.claims import Claims
from hil.control.latch import Latch
from hil.service.bench import Bench
from sim_backends.emulators.bench import emulated
from swellbench.cli import main
from tests.support.brokers import free_port, wait_until
from tests.support.commands import ROOT, refusal, started, written
from tests.support.instruments import RESOLUTION, WIRED, SteadyProbes, connected, scripted

TELLTALE_EMULATOR = """
import os, sys, swellbench.cli, sim_backends
told = open(os.environ["TOLD"], "w", buffering=1)
def telling(name, read):
    return lambda self: (value := read(self), print(name, value, file=told))[0]
for name in ("current_a", "voltage_v", "temperature_c", "expansion_um", "force_n", "pressure_pa"):
    setattr(sim_backends.SimulatedCell, name, telling(name, getattr(sim_backends.SimulatedCell, name)))
sys.exit(swellbench.cli.main())
"""
ROLES = {
    "current_a": "cycler",
    "voltage_v": "cycler",
    "temperature_c": "thermocouple",
}


@contextmanager
def emulating(folder, *options):
    """Gives the config. The folder also gets a log of requests, and every value that the cell gave."""
    config, program, env = (
        folder / "bench.toml",
        ["-c", TELLTALE_EMULATOR],
        {"TOLD": str(folder / "told"), "TMPDIR": str(folder)},
    )
    with started(
        "emulate", "--config", config, "--log", folder / "log", *options, program=program, env=env
    ) as emulator:
        assert "Emulating" in emulator.stdout.readline(), emulator.stderr.read()
        yield config


@pytest.mark.parametrize(
    "names",
    [
        "keithley keyence modbus",
        "arbin mitutoyo aux",
        "neware daq daq",
        "maccor line line",
        "scpi keyence modbus --serial=socket",
        "logfile none aux",
        "arbin aux aux",
        "neware aux none",
        "maccor aux aux --measures=force",
        "logfile aux aux --measures=pressure",
        "keithley line line --measures=force",
        "scpi daq none --measures=pressure",
    ],
)
def test_emulate_check_and_run_give_the_cells_readings(mosquitto, tmp_path, capsys, names):
    drivers = dict(zip(DRIVERS, names.split(), strict=False))
    with emulating(
        tmp_path, *(f"--{role}={name}" for role, name in drivers.items()), *names.split()[3:]
    ) as config:
        assert main(["check", str(config), "--broker", mosquitto.url]) == 0
        lines = capsys.readouterr().out.splitlines()
        assert len(lines) == 4 - ("none" in names)
        assert all(re.fullmatch(r"ok .* in (\d+ ms|the newest row)", line) for line in lines)
        assert not re.search(r"CONF:|ROUT:SCAN |\*CLS", (tmp_path / "log").read_text())
        with mosquitto.subscriber() as subscriber:
            assert (
                main(["run", str(config), "--broker", mosquitto.url, "--duration", "2", "--no-dashboard"])
                == 0
            )
            subscriber.wait_for_offline()
    told, gauge = defaultdict(list), MEASURANDS[names.partition("--measures=")[2] or "thickness"]
    for name, value in map(str.split, (tmp_path / "told").read_text().splitlines()):
        told[name].append(float(value))
    assert not subscriber.on("/truth")
    assert len(subscriber.on("/sample")) > 10 if "logfile" in names else len(subscriber.on("/sample")) == 3
    for sample in subscriber.on("/sample"):
        assert [kind for kind in MEASURANDS.values() if sample[kind.field] is not None] in ([gauge], [])
        for field, role in (ROLES | {gauge.field: "gauge"}).items():
            if drivers[role] != "none":
                digit = RESOLUTION[role][drivers[role]] * (gauge.usual_per_um if role == "gauge" else 1)
                assert min(abs(sample[field] - value) for value in told[field]) <= digit


def test_joining_a_running_test_and_being_killed_sends_only_queries(mosquitto, tmp_path):
    with emulating(tmp_path, "--gauge=none", "--thermocouple=none") as config:
        for _ in range(2):
            with mosquitto.subscriber() as subscriber, started("run", config, "--broker", mosquitto.url):
                wait_until(lambda: any(sample["current_a"] for sample in subscriber.on("/sample")))
    headers = [line.split()[2] for line in (tmp_path / "log").read_text().splitlines()]
    assert headers.count("*IDN?") == 2
    assert all(header.endswith("?") for header in headers)


def test_emulated_sensors_can_lie(tmp_path, capsys):
    with emulating(tmp_path, "--fault=thermocouple:spike", "--fault=gauge:rezeroed") as config:
        assert main(["check", str(config)]) == 0
    assert re.search(r"gauge .* -\d{3}\.\d um.*\n.* 85\.00 C", capsys.readouterr().out)


def test_check_names_each_cause_and_lists_the_ports(tmp_path, capsys):
    with emulating(tmp_path, "--cycler=maccor", "--fault=thermocouple:open") as config:
        text = re.sub(
            r'port = "[^"]*"', f"port = '{(tmp_path / 'ttyNone').as_posix()}'", config.read_text(), count=1
        )
        text = re.sub(r"port = \d+", f"port = {free_port()}", text)
        assert main(["check", str(written(config, text)), "--broker", f"mqtt://127.0.0.1:{free_port()}"]) == 1
    output, errors = capsys.readouterr()
    causes = (
        "MacNet is switched on",
        "cannot open",
        "sensor is open",
        "no broker",
        "Serial ports",
        "VISA resources",
    )
    assert [cause in line for cause, line in zip(causes, output.splitlines(), strict=True)] == [True] * 6
    assert "4 of 4 checks failed" in errors


async def test_check_leaves_a_daq_alone_that_run_sets_up():
    async with emulated({"gauge": "daq", "thermocouple": "daq"}, SteadyProbes()) as bench:
        bench.devices["gauge"].scan, bench.devices["gauge"].units = [105], {}
        async with connected(bench.tables, may_set_up=False) as instruments:
            assert "run will set it up" in str(await instruments["gauge"].outcome())
        assert bench.devices["gauge"].scan == [105]
        async with connected(bench.tables) as instruments:
            assert await instruments["thermocouple"].read() == approx(-5.4321)
        assert (bench.devices["gauge"].scan, bench.devices["gauge"].errors) == ([101, 102], [])


async def test_a_keithley_that_runs_its_own_test_is_read_from_its_buffer():
    async with (
        emulated({"cycler": "keithley"}, SteadyProbes()) as bench,
        connected(bench.tables) as instruments,
    ):
        bench.devices["cycler"].runs_trigger_model = True
        assert (await instruments["cycler"].read()).voltage_v == approx(3.7654321)
    assert bench.devices["cycler"].errors == []


def test_a_new_config_passes_its_check_and_is_never_overwritten(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (main(["init"]), main(["check", "bench.toml"])) == (0, 0)
    capsys.readouterr()
    assert "already exists" in refusal(capsys, "init")
    assert "did not write it" in refusal(capsys, "emulate", "--config", "bench.toml")


@pytest.mark.parametrize(
    ("role", "driver"), [*WIRED, ("cycler", "logfile"), ("cycler", "mqtt"), ("thermocouple", "aux")]
)
def test_init_has_a_valid_block_and_the_manual_has_every_key(tmp_path, role, driver):
    assert main(["init", str(tmp_path / "bench.toml"), "--cycler=maccor", f"--{role}={driver}"]) == 0
    (channel,) = Bench(load_config(tmp_path / "bench.toml"), 1, Claims()).first_channels(Latch([]), {}, 1)
    assert channel.description[role] == driver
    manual = (ROOT / "docs/reference/instruments.md").read_text(encoding="utf-8")
    assert [key for key in settings_class(role, driver).model_fields if f"`{key}`" not in manual] == []


MACCOR = "cycler = {driver = 'maccor', host = '127.0.0.1', channel = 1}\n"
SCPI = "cycler = {driver = 'scpi', resource = 'ASRL9::INSTR', current_query = 'CURR?', voltage_query = %s}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cycler.driver = 'keithly'", "the nearest is 'keithley'"),
        ("cycler.driver = 'chroma'", "unknown driver 'chroma'. Use one of"),
        ("cycler.driver = 'maccor'", "cycler.host: is required"),
        ("cycler = 'arbin'", "a table with a driver"),
        (MACCOR + "gauge = {driver = 'keyence', port = 'COM9', buad = 1}", "nearest valid one is 'baud'"),
        (MACCOR + "gauge = {driver = 'keyence', port = 'spy://COM9?file=x'}", "should be a port"),
        (
            MACCOR
            + "gauge = {driver = 'line', port = 'COM9'}\nthermocouple = {driver = 'modbus', port = 'COM9'}",
            "make them agree",
        ),
        (MACCOR + "thermocouple = {driver = 'aux', input = 'T1'}", "input should be like 1"),
        (MACCOR + "[bench]\nspeed = 10", "all simulated"),
        ("cycler.driver = 'sim'\nthermocouple.driver = 'aux'", "a cycler that has inputs"),
        (SCPI % "'MEAS:VOLT?;OUTP ON'", "no command in it"),
        (SCPI % '"VOLT?\\n*RST"', "no command in it"),
        (SCPI % "'CURR?'", "voltage_field and current_field"),
        (
            MACCOR.replace("'maccor'", "'arbin', username = 'a', password_env = 'UNSET_9'"),
            "is set",
        ),
        ("cycler = {driver = 'os:system', options = {command = 'x'}}", "part of Python"),
        ("cycler.driver = 'numpy:ones'", "subclass of drivers.Cycler"),
        ("cycler.driver = 'no_such_module:Thing'", "PYTHONPATH"),
    ],
    ids=range(17),
)
def test_a_bad_instrument_table_is_refused_before_anything_connects(tmp_path, capsys, text, cause):
    assert cause in refusal(capsys, "check", written(tmp_path / "bench.toml", f"[channels.cell1]\n{text}"))


def test_bad_options_are_refused(tmp_path, capsys):
    config = written(tmp_path / "bench.toml", f"[channels.cell1]\n{MACCOR}")
    assert "all simulated" in refusal(capsys, "run", config, "--speed", "max")
    for option, cause in (
        ("--cycler=sim", "not one of"),
        ("--thermocouple=aux", "has inputs"),
        ("--fault=gauge:x", "ROLE:KIND"),
    ):
        assert cause in refusal(capsys, "emulate", option, "--config", tmp_path / "new.toml")


async def test_the_example_driver_loads_by_its_import_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    async with scripted(("ID?\r\n", "Acme 3\r\n"), ("POS?\r\n", "POS 1.25\r\n")) as port:
        table = {
            "driver": "own_gauge:AcmeGauge",
            "options": {"port": f"socket://127.0.0.1:{port}"},
            "sign": -1,
        }
        async with connected({"gauge": table}) as instruments:
            gauge = instruments["gauge"]
            assert (await gauge.identify(), await gauge.read()) == ("Acme 3", -1250)
            await gauge.close()
