"""Every command, with its options and an example."""

import argparse
import importlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from hil.core.errors import InputError
from swellbench.options.logs import add_log_options
from swellbench.options.numbers import celsius, finite, number, positive
from swellbench.options.plan import add_plan_options

_OUT_HELP = "record here, continuing any run there (default: a new one in runs/)"
_BROKER_HELP = (
    "mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS; the password comes from SWELLBENCH_MQTT_PASSWORD"
)

_SOURCE_HELP = "a cycler's export, any table, or a run's folder"
_CELL_HELP = "a BPX file or a built-in name (default: the run's, or umich-5ah)"
_TABLE_HELP = "as .csv, .csv.gz or .parquet"

_Command = Callable[[str, str, str], argparse.ArgumentParser]

_DRIVER_NAMES = {
    "cycler": "keithley, arbin, neware, maccor, scpi, logfile or mqtt",
    "gauge": "keyence, mitutoyo, daq, aux, line or none",
    "thermocouple": "daq, modbus, aux, line or none",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee '{self.prog} --help'.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(importlib.import_module("importlib.metadata").version("swellbench"))
        parser.exit()


class _Once(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, found: argparse.Namespace, value: object, *_: object
    ) -> None:
        if getattr(found, self.dest) not in (None, value):
            parser.error(f"--{self.dest} is given twice; only `swellbench report` compares several")
        setattr(found, self.dest, value)


def _speed(text: str) -> float:
    return math.inf if text == "max" else number("a positive number or 'max'", lambda value: value > 0)(text)


def _add_roles(command: argparse.ArgumentParser, *defaults: str | None) -> None:
    for (role, names), default in zip(_DRIVER_NAMES.items(), defaults, strict=True):
        shown = default or "none, or sim beside a simulated cycler"
        command.add_argument(f"--{role}", default=default, metavar="NAME", help=f"{names} (default: {shown})")
    command.add_argument(
        "--measures",
        choices=("thickness", "force", "pressure"),
        default="thickness",
        help="what the gauge does; the last two are for a load cell",
    )


def _add_run_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--channel", metavar="NAME", help="which one, of a run that has several")
    command.add_argument(
        "--test", type=int, metavar="N", help="which of the channel's tests, from 1 (default: the latest)"
    )


def _add_replay_options(command: argparse.ArgumentParser, *, compares: bool = False) -> None:
    _add_run_options(command)
    _add_observer_options(command, compares=compares)


def _add_observer_options(command: argparse.ArgumentParser, *, compares: bool = False) -> None:
    observers = "adaptive (default), expansion, voltage, or your own as module:Class"
    if compares:
        command.set_defaults(observer=None)
        help_text = f"{observers}; give several to compare them"
        command.add_argument(
            "--observer", dest="observers", action="append", default=[], metavar="NAME", help=help_text
        )
    else:
        command.add_argument("--observer", action=_Once, metavar="NAME", help=observers)
    command.add_argument(
        "--soc", type=finite, metavar="X", help="starting SOC, 0 to 1 (default: from voltage)"
    )
    command.add_argument(
        "--expansion-zero", type=finite, metavar="UM", help="the gauge's zero in µm, if known"
    )
    command.add_argument("--ambient", type=finite, metavar="C", help="°C, where the log has no temperature")
    command.add_argument(
        "--current-error",
        type=positive,
        metavar="A",
        help="one standard deviation of the cycler's current offset (default: 0.3 %% of the range in use)",
    )
    add_log_options(command)


def command_parser() -> argparse.ArgumentParser:
    shared = _Parser(add_help=False)
    shared.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks")
    parser = _Parser(
        prog="swellbench",
        description="Estimates the inside of a lithium-ion cell from its voltage and thickness.",
        epilog="Example: swellbench run",
        parents=[shared],
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"Example: swellbench {name} {example}",
            parents=[shared],
            allow_abbrev=False,
        )

    _add_bench_commands(command)
    _add_file_commands(command)
    return parser


def _add_bench_commands(command: _Command) -> None:
    run = command("run", "run a bench and publish its estimates", "--speed max --duration 3600")
    run.add_argument("config", nargs="?", type=Path, metavar="BENCH.toml", help="default: a simulated bench")
    run.add_argument("--broker", metavar="URL", help=f"{_BROKER_HELP} (default: start one on loopback)")
    run.add_argument("--speed", type=_speed, metavar="N|max", help="simulated seconds per real second")
    run.add_argument(
        "--duration", type=positive, default=math.inf, metavar="S", help="end after S bench seconds"
    )
    run.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help=_OUT_HELP,
    )
    run.add_argument(
        "--arm",
        action="store_true",
        help="let a restarted run drive real cyclers, or else clear its one trip; a stopped channel stays so",
    )
    run.add_argument("--stay-up", action="store_true", help="do not exit when no channel is running")
    run.add_argument(
        "--new-baseline",
        action="append",
        default=[],
        metavar="CHANNEL",
        help="count this channel's max_expansion_um from now, as after a change of gauge; may be repeated",
    )
    run.add_argument("--no-dashboard", action="store_true", help="serve no page")

    _add_watch(command)
    _add_lab_commands(command)

    dashboard = command("dashboard", "show every bench on a broker", "--broker mqtt://127.0.0.1:1883")
    dashboard.add_argument("config", nargs="?", type=Path, metavar="BENCH.toml", help="use its mqtt table")
    dashboard.add_argument("--broker", metavar="URL", help=_BROKER_HELP)
    dashboard.add_argument(
        "--host", default="127.0.0.1", help="0.0.0.0 lets the whole network in, with no login"
    )
    dashboard.add_argument("--port", type=int, help="default: 8050, or a free one if that is taken")

    schemas = command("schemas", "write a JSON Schema for each MQTT topic", "schemas")
    schemas.add_argument(
        "folder", nargs="?", type=Path, default=Path("schemas"), metavar="DIR", help="default: schemas"
    )

    init = command("init", "write a commented config", "--cycler arbin --gauge keyence")
    init.add_argument("config", nargs="?", type=Path, metavar="BENCH.toml", help="default: bench.toml")
    _add_roles(init, "sim", None, None)

    check = command("check", "try every instrument and the broker, changing nothing", "bench.toml")
    check.add_argument("config", type=Path, metavar="BENCH.toml")
    check.add_argument("--broker", metavar="URL", help=f"{_BROKER_HELP} (default: the config's)")
    check.add_argument("--test-alert", action="store_true", help="send a message to each address for alerts")

    emulate = command(
        "emulate", "serve emulated instruments on loopback", "--cycler arbin --config bench.toml"
    )
    emulate.add_argument(
        "--config",
        type=Path,
        required=True,
        metavar="BENCH.toml",
        help="write the config that reaches them here",
    )
    _add_roles(emulate, "keithley", "keyence", "modbus")
    emulate.add_argument(
        "--serial",
        choices=("pty", "socket"),
        help="how to offer serial ports (default: pty, where there is one)",
    )
    emulate.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="ROLE:KIND[:FROM_S[:TO_S]]",
        help="KIND is silence, late, garbage, split, drop, open, stuck, frozen, reversed, detached, spike "
        "or rezeroed; may be repeated",
    )
    emulate.add_argument(
        "--idle", action="store_true", help="start with the cycler's output off, for control"
    )
    emulate.add_argument("--log", type=Path, metavar="FILE", help="append every request that arrives")


def _add_watch(command: _Command) -> None:
    watch = command("watch", "follow the log that a cycler is writing", "export.csv --cell my-cell.json")
    watch.add_argument("log", type=Path, metavar="LOG", help="a text file that grows as the test runs")
    watch.add_argument("--cell", metavar="NAME|FILE", help=_CELL_HELP)
    watch.add_argument("--out", type=Path, metavar="DIR", help=_OUT_HELP)
    watch.add_argument("--broker", metavar="URL", help=f"{_BROKER_HELP} (default: start one on loopback)")
    watch.add_argument("--name", default="watch", help="the bench's name in its topics (default: watch)")
    watch.add_argument("--no-dashboard", action="store_true", help="serve no page")
    _add_observer_options(watch)
    watch.set_defaults(channel=None, test=None)


def _add_lab_commands(command: _Command) -> None:
    status = command("status", "show each channel of a running service", "runs/lab")
    channel = command(
        "channel", "start, stop or steer one channel of a running service", "runs/lab cell1 stop"
    )
    note = command(
        "note", "add a note to a running service's record", 'runs/lab --channel cell1 "Door opened"'
    )
    for each in (status, channel, note):
        each.add_argument("run", type=Path, metavar="RUN", help="the folder that the service records in")
    channel.add_argument("name", metavar="NAME", help="the channel, as the config calls it")
    channel.add_argument(
        "action",
        choices=("start", "stop", "pause", "resume", "skip"),
        help="start reads the channel from the config again, and skip ends the present step",
    )
    channel.add_argument(
        "--arm",
        action="store_true",
        help="with start: clear this channel's trip, and let it drive a real cycler",
    )
    channel.add_argument(
        "--new-cell", action="store_true", help="with start: begin the next test, for another cell"
    )
    note.add_argument("--channel", metavar="NAME", help="default: every channel")
    note.add_argument("text", metavar="TEXT")


def _add_file_commands(command: _Command) -> None:
    replay = command("replay", "run an observer over a recorded log", "cycle.csv --out estimates.csv")
    replay.add_argument("log", type=Path, metavar="LOG", help=_SOURCE_HELP)
    replay.add_argument("--cell", help=_CELL_HELP)
    _add_replay_options(replay)
    replay.add_argument("--out", type=Path, metavar="FILE", help=f"write the estimates here, {_TABLE_HELP}")
    replay.add_argument("--broker", metavar="URL", help=f"publish every row to {_BROKER_HELP}")

    report = command("report", "write one page about runs or logs", "runs/rig3 --out rig3.html")
    report.add_argument("--out", type=Path, required=True, metavar="FILE.html", help="write it here")
    report.add_argument(
        "logs", nargs="+", type=Path, metavar="LOG", help=f"{_SOURCE_HELP}; several are compared"
    )
    report.add_argument(
        "--cycles", type=Path, metavar="FILE", help=f"write the cycle table here, {_TABLE_HELP}"
    )
    report.add_argument(
        "--cell", action="append", default=[], help=f"{_CELL_HELP}; give it once, or once for each log"
    )
    _add_replay_options(report, compares=True)

    export = command(
        "export", "write a recorded channel as a BDF table, with its estimates", "runs/rig3 --out cell1.csv"
    )
    export.add_argument("run", type=Path, metavar="RUN_DIR")
    export.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=f"write it here, {_TABLE_HELP}"
    )
    _add_run_options(export)

    convert = command(
        "convert", "write a log as a BDF table, as replay reads it", "export.txt --out cycle.csv"
    )
    convert.add_argument("log", type=Path, metavar="LOG", help="a cycler's export, or any table")
    convert.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=f"write it here, {_TABLE_HELP}"
    )
    add_log_options(convert)

    calibrate = command("calibrate", "fit a cell file to measured logs", "cycle.csv --out my-cell.json")
    calibrate.add_argument(
        "logs", nargs="+", type=Path, metavar="LOG", help="each from full to empty, or back"
    )
    calibrate.add_argument(
        "--out", type=Path, required=True, metavar="CELL.json", help="the cell file to write"
    )
    calibrate.add_argument(
        "--cell", help="the cell to start from (default: the built-in pair of electrodes that fits best)"
    )
    for side in ("negative", "positive"):
        calibrate.add_argument(
            f"--{side}-electrode",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="its potential against lithium, as a coin cell's log or two columns; twice for both ways",
        )
    calibrate.add_argument("--plot", type=Path, metavar="FILE", help="default: CELL.png")
    for end, soc, state in (("min", 0, "emptiest"), ("max", 1, "fullest")):
        calibrate.add_argument(
            f"--{end}-voltage",
            type=number("a cell's voltage", lambda volts: 1 <= volts <= 5),
            metavar="V",
            help=f"at rest at SOC {soc} (default: the {state} state in the logs)",
        )
    calibrate.add_argument(
        "--ambient",
        type=celsius,
        default=25.0,
        metavar="C",
        help="°C, where a log has no temperature",
    )
    add_log_options(calibrate)

    plan = command(
        "plan-charge",
        "plan the quickest safe charge in a few steps of constant current",
        "--cell my-cell.json --ambient 10 --from-soc 0.1 --to-soc 0.8 --max-current 10",
    )
    add_plan_options(plan)
    _add_run_options(plan)

    samples = command("samples", "write the tutorial's two simulated logs", "tutorial")
    samples.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: here")

    paper = command("paper", "rerun the paper's experiments", "--plot paper.png")
    paper.add_argument("--json", action="store_true", help="print {case: {observer: {state: RMSPE in %%}}}")
    paper.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw its three figures (.png, .pdf or .svg)"
    )
