"""What holds for every driver, simulated ones included, and what holds under each fault of the wire."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import astuple

import pytest
from pytest import approx

from drivers import InstrumentError
from drivers.catalogue import DRIVERS
from drivers.links.pool import Links
from sim_backends.emulators.bench import HAS_PTY, emulated
from tests.support.instruments import RESOLUTION, WIRED, WITH_AUX, SteadyProbes, connected, readers

TIMEOUT_S = 0.3
SERIAL = [(role, driver) for role, driver in WIRED if driver in ("keyence", "mitutoyo", "modbus", "line")]
ON_WIRES = [
    *(f"{role} {driver}" for role, driver in WIRED),
    *(f"thermocouple aux {cycler}" for cycler in WITH_AUX),
    *(f"{role} {driver} pty" for role, driver in SERIAL if HAS_PTY),
]


class Subject:
    def __init__(self, role, driver, reader, device=None, probes=None):
        self.role, self.reader, self.device, self.probes = role, reader, device, probes
        self.resolution = RESOLUTION[role].get(driver)

    def is_true(self, reading):
        probes = self.probes
        if self.role == "cycler":
            return astuple(reading) == approx((probes.current_a(), probes.voltage_v()), abs=self.resolution)
        return reading == approx(
            probes.expansion_um() if self.role == "gauge" else probes.temperature_c(), abs=self.resolution
        )

    def move_on(self):
        """After this, an old reply would be a wrong one."""
        for name in ("current_a", "voltage_v", "temperature_c", "expansion_um"):
            self.probes.values[name] += 1.1

    async def fails(self):
        # A device that prints by itself may have one good line on its way.
        return isinstance(
            [await self.reader.outcome() for _ in range(1 + bool(self.device.prints_every_s))][-1],
            InstrumentError,
        )


@asynccontextmanager
async def subject(case, **settings):
    role, driver, *more = case.split()
    if driver == "sim":
        quiet = dict.fromkeys(
            ("current_noise_a", "voltage_noise_v", "temperature_noise_k", "expansion_noise_um"), 0
        )
        async with connected({role: {"driver": "sim", **settings}, "sim": quiet}) as instruments:
            yield Subject(role, driver, instruments[role])
        return
    probes, drivers = SteadyProbes(), {"cycler": more[0], role: driver} if driver == "aux" else {role: driver}
    async with emulated(drivers, probes, pty=more == ["pty"]) as bench:
        next(iter(bench.tables.values()))["timeout_s"] = TIMEOUT_S
        bench.tables[role] |= settings
        async with connected(bench.tables) as instruments:
            yield Subject(role, driver, instruments[role], bench.devices[role], probes)


@pytest.mark.parametrize("case", [*ON_WIRES, *(f"{role} sim" for role in DRIVERS)])
async def test_it_names_itself_and_reads_again_and_again_with_its_corrections(case):
    async with subject(case) as it:
        assert (await it.reader.identify()).isprintable()
        plain = await it.reader.first_reading()
        reading = asyncio.create_task(it.reader.read())
        await asyncio.sleep(0)
        reading.cancel()
        assert await it.reader.first_reading() == plain
        assert it.device is None or it.is_true(plain)
    if it.role == "cycler":
        settings = {"current_sign": -1, "current_scale": 2, "current_offset_a": 1, "voltage_offset_v": 0.5}
        expected = (1 - 2 * plain.current_a, plain.voltage_v + 0.5)
    else:
        settings = {"sign": -1, "scale": 2, "offset_um" if it.role == "gauge" else "offset_k": 1}
        expected = 1 - 2 * plain
    async with subject(case, **settings) as it:
        reading = await it.reader.first_reading()
    assert (astuple(reading) if it.role == "cycler" else reading) == approx(expected)


@pytest.mark.parametrize("case", ON_WIRES)
async def test_no_fault_gives_a_number_and_it_recovers_from_each(case):
    async with subject(case) as it:
        it.device.fault = "split"
        assert it.is_true(await it.reader.first_reading())
        for fault in ("open", "garbage", "silence", "drop"):
            it.device.fault = fault
            assert await it.fails(), fault
            it.move_on()
            it.device.fault = None
            assert it.is_true(await it.reader.first_reading()), fault


@pytest.mark.parametrize("case", [case for case in ON_WIRES if "line" not in case])
async def test_a_late_reply_is_never_taken_for_the_next(case):
    async with subject(case) as it:
        await it.reader.first_reading()
        it.device.fault, it.device.late_s = "late", 1.6 * TIMEOUT_S
        assert await it.fails()
        for _ in range(3):
            it.move_on()
            assert it.is_true(await it.reader.first_reading())


async def test_roles_and_channels_share_one_connection_and_one_sweep():
    async with emulated({"gauge": "daq", "thermocouple": "daq"}, SteadyProbes()) as bench:
        links = Links()
        channels = [readers(bench.tables, links) for _ in range(3)]
        readings = await asyncio.gather(
            *(reader.read() for channel in channels for reader in channel.values())
        )
        await links.aclose()
    assert readings == approx([-123.456, -5.4321] * 3)
    assert [bench.devices["gauge"].requests.count(query) for query in ("*IDN?", "READ?")] == [1, 1]


@pytest.mark.parametrize("all_channels", [True, False])
async def test_each_arbin_channel_gets_its_own_record_of_sixteen(all_channels):
    async with emulated({"cycler": "arbin", "thermocouple": "aux"}, SteadyProbes()) as bench:
        bench.devices["cycler"].fault, bench.devices["cycler"].sends_all_channels = "split", all_channels
        links = Links()
        ours, first, last, absent = (
            readers(bench.tables | {"cycler": bench.tables["cycler"] | {"channel": n}}, links)
            for n in (6, 1, 16, 17)
        )
        readings = await asyncio.gather(*(channel["cycler"].read() for channel in (ours, first, last)))
        assert [reading.voltage_v for reading in readings] == approx([3.7654321, 3.0, 3.15])
        assert [await channel["thermocouple"].read() for channel in (ours, last)] == approx([-5.4321, 20])
        assert "0 temperatures" in str(await first["thermocouple"].outcome())
        assert "no channel 17" in str(await absent["cycler"].outcome())
        await links.aclose()
