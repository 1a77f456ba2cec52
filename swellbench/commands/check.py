"""`swellbench check`"""

import asyncio
import time
from argparse import Namespace
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt

from drivers import CyclerReading, Instrument, InstrumentError
from drivers.control import OutputOffError
from drivers.cyclers.mqtt import MqttCycler
from drivers.links.pool import Links, NotSetUpError
from drivers.links.port import Bus, UnreachableError
from drivers.links.serial_port import visible_serial_ports
from drivers.links.visa import visible_visa_resources
from drivers.logs.reader import FullRow
from drivers.roles import SIMULATED, Role, RoleSettings
from drivers.schedules.wording import understood
from drivers.streams import Batch, Stream
from estimator import Cell
from estimator.measurands import MEASURANDS
from hil.alerts.address import addresses_of
from hil.alerts.sender import title_of
from hil.config.bench import ChannelSettings, Config, load_config
from hil.config.mqtt import Broker
from hil.core.caveats import made_up_readings
from hil.core.clock import RealClock
from hil.core.errors import InputError, RunError
from hil.mqtt.client import explained, new_client, new_identifier
from hil.sampling.sensor import raw_and_corrected
from hil.service.assembly import build_instruments, voltage_warning

_BROKER_TIMEOUT_S = 5.0
_STREAM_TIMEOUT_S = 15.0
_FIRST_ROW_S = 2.0  # an export that has just begun has only its header
_FORMS = {
    "cycler": "{0.voltage_v:.4f} V, {0.current_a:+.4f} A",
    "gauge": "{:.1f} {unit}",
    "thermocouple": "{:.2f} C",
}


@dataclass(frozen=True)
class _Finding:
    subject: str
    text: str
    ok: bool = True
    not_found_on: Bus | None = None


def main(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    broker = config.mqtt.chosen_broker(arguments.broker, arguments.config)
    if arguments.test_alert and not config.alerts:
        raise InputError(f"--test-alert: {arguments.config} has no [alerts] table")
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        findings = runner.run(_try_all(config, broker))
    findings += _try_alerts(config, send=arguments.test_alert)
    width = max(len(finding.subject) for finding in findings)
    for finding in findings:
        print(f"{'ok' if finding.ok else 'FAILED':7}{finding.subject:{width}}  {finding.text}")
    for name, channel in config.channels.items():
        if warning := made_up_readings(channel.drivers):
            print(f'WARNING {name}: {warning}. Remove each block that has driver = "sim".')
    if {"serial", "visa"} & {finding.not_found_on for finding in findings}:
        print(f"Serial ports here: {', '.join(visible_serial_ports()) or 'none'}")
        print(f"VISA resources here, the network aside: {', '.join(visible_visa_resources()) or 'none'}")
    if failures := sum(not finding.ok for finding in findings):
        raise RunError(f"{failures} of {len(findings)} checks failed")


async def _try_all(config: Config, broker: Broker | None) -> list[_Finding]:
    async with aclosing(Links(may_set_up=False)) as links:
        built = {
            name: build_instruments(name, table, links, RealClock())
            for name, table in config.channels.items()
        }
        warnings = {name: voltage_warning(name, config, built[name].cell) for name in built}
        for name, warning in warnings.items():
            _show_protocol(name, config.channels[name], built[name].cell, warning)
        streams = {name: parts.stream for name, parts in built.items() if parts.stream}
        of_streams = [
            finding
            for name, stream in streams.items()
            for finding in await _try_stream(name, stream, config.channels[name], broker)
        ]
        return of_streams + await asyncio.gather(
            *(
                _try_instrument(
                    f"{name} {role}",
                    role,
                    built[name].by_role[role],
                    table,
                    config.bench.period_s,
                    bool(channel.protocol),
                )
                for name, channel in config.channels.items()
                for role, table in channel.instruments.items()
                if role in built[name].by_role
            ),
            _try_broker(broker),
        )


async def _try_stream(
    name: str, stream: Stream, settings: ChannelSettings, broker: Broker | None
) -> list[_Finding]:
    """By its newest row."""
    batch, rows, said = Batch([], {}, "thickness"), list[FullRow](), list[str]()
    with suppress(TimeoutError, aiomqtt.MqttError):
        async with asyncio.timeout(min(stream.timeout_s, _STREAM_TIMEOUT_S)), AsyncExitStack() as stack:
            if isinstance(stream, MqttCycler):
                if not broker:
                    return [
                        _Finding(
                            f"{name} cycler", "mqtt: not tried, as the embedded broker starts with the run"
                        )
                    ]
                client = await stack.enter_async_context(
                    new_client(broker, new_identifier(), _BROKER_TIMEOUT_S)
                )
                await client.subscribe(stream.topic)
            first_row_due_s = time.monotonic() + _FIRST_ROW_S
            while not rows or batch.place.get("is_history"):
                if batch.problem and (rows or time.monotonic() > first_row_due_s):
                    break
                if isinstance(stream, MqttCycler):
                    stream.on_message(bytes((await anext(client.messages)).payload), retained=False)
                batch = await stream.take()
                rows, said = batch.rows or rows, said + [remark.message for remark in batch.remarks]
    if not rows:
        why = (
            batch.problem
            or "".join(said[-1:])
            or f"no row has come; check that the test runs and {stream.cure}"
        )
        return [_Finding(f"{name} cycler", f"{settings.cycler.driver}: {why}", False)]
    _, amps, volts, celsius, gauge, *_ = rows[-1]
    cycler = None if amps is None or volts is None else CyclerReading(amps, volts)
    readings, findings = {"cycler": cycler, "thermocouple": celsius, "gauge": gauge}, []
    for role, table in settings.streamed.items():
        try:
            if readings[role] is None:
                raise InstrumentError("the newest row has no reading")
            text = _FORMS[role].format(table.corrected(readings[role]), unit=MEASURANDS[batch.measures].unit)
            findings.append(_Finding(f"{name} {role}", f"{table.driver}: {text}, in the newest row"))
        except InstrumentError as error:
            findings.append(_Finding(f"{name} {role}", f"{table.driver}: {error}", False))
    return findings


def _show_protocol(name: str, settings: ChannelSettings, cell: Cell, warning: str | None) -> None:
    if protocol := settings.protocol:
        capacity_ah, window = cell.nominal_capacity_ah, f"{cell.min_voltage_v:g} to {cell.max_voltage_v:g} V"
        print(f"{name} runs this on {cell.name} ({window}, and 1C is {capacity_ah:g} A). Positive charges.")
        for line in understood(protocol, capacity_ah, protocol.max_hold_s):
            print(f"  {line}")
    if warning:
        print(f"WARNING {name}: {warning}")


async def _try_instrument(
    subject: str,
    role: Role,
    instrument: Instrument[Any],
    settings: RoleSettings,
    period_s: float,
    driven: bool,
) -> _Finding:
    identity = "simulated" if settings.driver == SIMULATED else settings.driver
    try:
        identity = identity if settings.driver == SIMULATED else await instrument.identify()
        began_s = time.perf_counter()
        reading = _FORMS[role].format(
            (await raw_and_corrected(instrument, settings))[1],
            unit=MEASURANDS[getattr(settings, "measures", "thickness")].unit,
        )
        latency_s = time.perf_counter() - began_s
    except NotSetUpError as error:
        return _Finding(subject, f"{identity}: no reading yet, as {error}")
    except Exception as error:
        if driven and isinstance(error, OutputOffError):
            return _Finding(subject, f"{identity}: no reading yet, as its output is off until the run starts")
        cause = error if isinstance(error, InstrumentError) else f"its driver failed with {error!r}"
        bus = error.bus if isinstance(error, UnreachableError) else None
        return _Finding(subject, f"{identity}: {cause}", False, bus)
    finally:
        with suppress(Exception):
            await instrument.close()
    slow = (
        "; that is slower than bench.period_s, so raise it"
        if role == "cycler" and latency_s > period_s
        else ""
    )
    return _Finding(subject, f"{identity}: {reading} in {1000 * latency_s:.0f} ms{slow}")


def _try_alerts(config: Config, *, send: bool) -> list[_Finding]:
    try:
        addresses = addresses_of(config.alerts) if config.alerts else []
    except InputError as error:
        return [_Finding("alerts", str(error).removeprefix("alerts: "), False)]
    findings = []
    for address in addresses:
        if not send:
            findings.append(_Finding("alerts", f"{address}: not tried; --test-alert sends a message"))
        elif address.send(title_of(config.bench.name, "test"), "This is a test. Alerts will arrive here."):
            findings.append(_Finding("alerts", f"{address}: a test message was sent"))
        else:
            findings.append(
                _Finding("alerts", f"{address}: it took no message; check the URL and its login", False)
            )
    return findings


async def _try_broker(broker: Broker | None) -> _Finding:
    if broker is None:
        return _Finding("broker", "none is named, so run will start its own on loopback")
    began_s = time.perf_counter()
    try:
        async with new_client(broker, new_identifier(), _BROKER_TIMEOUT_S):
            return _Finding(
                "broker", f"{broker}: connected in {1000 * (time.perf_counter() - began_s):.0f} ms"
            )
    except aiomqtt.MqttError as error:
        return _Finding("broker", str(explained(error, broker)), False)
