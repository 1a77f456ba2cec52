"""Channels on one cycler and one scanner, and services that share them."""

import asyncio
from contextlib import closing
from pathlib import Path

import pytest

from hil.control.claims import Claims
from sim_backends.emulators.scpi import ScpiError
from tests.support.brokers import free_port, wait_until
from tests.support.commands import started, written
from tests.support.control import LONG_CHARGE, config_text, controlled, until, wired_cell
from tests.support.lab import (
    assert_missed_no_sample,
    command,
    configure,
    events,
    modes,
    of_channel,
    service,
    shared_instruments,
)
from tests.support.needs import posix_only

BENCH = {"period_s": 0.5}


@posix_only
@pytest.mark.slow
async def test_channels_come_and_go_on_one_link_while_a_third_misses_no_sample():
    def work():
        third, a, b = (table | controlled(LONG_CHARGE) for table in tables)
        configure(BENCH, third=third, a=a)
        with service() as process:
            wait_until(lambda: cells[0].is_charging and cells[1].is_charging)
            assert (command("stop", "a"), cells[1].is_on) == ("a is stopped.", False)
            wait_until(lambda: scanner.scan == [101])

            configure(BENCH, third=third, a=a, b=b | {"cycler": b["cycler"] | {"timeout_s": 9}})
            assert "make them agree" in command("start", "b")
            configure(BENCH, a=a | {"cycler": third["cycler"]})
            assert "that third is running on" in command("start", "a", arm=True)

            configure(BENCH, third=third, a=a, b=b | {"thermocouple": b["thermocouple"] | {"channel": 301}})
            assert "again with --arm" in command("start", "b")
            wait_until(lambda: events("b", "sensor_lost"))
            configure(BENCH, third=third, a=tables[1] | controlled("Charge at 1 A for 1 hour"), b=b)
            assert command("start", "b", arm=True) == "b is running, in test 1."
            assert command("start", "a", arm=True, new_cell=True) == "a is running, in test 2."
            wait_until(lambda: all(cell.is_charging for cell in cells))
            assert (scanner.scan, cells[1].drives[-1][2]) == ([101, 102, 103], 1)
            process.terminate()
            process.wait()

    def obey_with_no_third_card(header, arguments):
        if "@301" in arguments:
            raise ScpiError('+113,"Channel list: empty scan list"')
        return obey(header, arguments)

    async with shared_instruments(3) as (cells, cycler, scanner, tables):
        obey, scanner.obey = scanner.obey, obey_with_no_third_card
        await asyncio.to_thread(work)
    assert_missed_no_sample("third", 0.5, "voltage_v, temperature_c, expansion_um")
    assert "it refused CONF:TEMP" in events("b", "sensor_lost")[0]
    assert (cycler.connections, any(cell.is_on for cell in cells)) == (1, False)
    assert min(amps for (amps,) in of_channel("third", "current_a")[3:-1]) > 1.9


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("drives", [True, False])
async def test_a_second_copy_never_switches_the_cycler_of_the_first(drives):
    def run_both():
        broker = "--broker", f"mqtt://127.0.0.1:{free_port()}"
        with started("run", config, *broker, quiet=True):
            wait_until(lambda: cell.is_charging if drives else cell.samples_while_on > 1)
            latch = [path.read_bytes() for path in Path().glob("bench.latch.json")]
            # A limit that is crossed at once, in the first's own config and in another.
            for path in (config, Path("other.toml")):
                tight = tables | {"limits": tables["limits"] | {"max_temperature_c": 20}}
                written(
                    path, config_text(BENCH, cell1=bench.tables | tight).replace("127.0.0.1", "localhost")
                )
                with started("run", path, *broker, "--arm", "--duration", 2) as second:
                    errors = second.communicate()[1]
                assert ("owns its cycler" in errors, "max_temperature_c" in errors) == (True, True)
                assert cell.is_on
            assert [path.read_bytes() for path in Path().glob("*.latch.json")] == latch

    tables = controlled(LONG_CHARGE) if drives else {"limits": {"max_silence_s": 9, "stop_cycler": True}}
    async with wired_cell("maccor", idle=drives) as (cell, bench):
        config = written(Path("bench.toml"), config_text(BENCH, cell1=bench.tables | tables))
        await asyncio.to_thread(run_both)
        await until(lambda: cell.is_on)


def test_a_cycler_has_one_owner_however_its_host_is_spelt_until_that_gives_it_up():
    port = free_port()
    with closing(Claims()) as first, closing(Claims()) as second:
        assert first.take(f"127.0.0.1:{port} channel 1")
        assert first.take(f"TCPIP::127.0.0.1::{port}::SOCKET")
        assert not second.take(f"LOCALHOST:{port} channel 1")
        assert not second.take(f"tcpip0::localhost::{port}::SOCKET")
        assert second.take(f"127.0.0.1:{port} channel 2")
        first.give_up(f"127.0.0.1:{port} channel 1")
        assert second.take(f"localhost:{port} channel 1")


@posix_only
@pytest.mark.slow
async def test_a_stop_leaves_a_cyclers_own_test_alone_and_keeps_the_cycler_from_others():
    def work():
        configure(BENCH, other={"cycler": {"driver": "sim"}})
        with service(), closing(Claims()) as others:
            command("status")
            configure(BENCH, cell1=bench.tables | controlled(LONG_CHARGE))
            assert "again with --arm" in command("start", "cell1")
            assert (command("stop", "cell1"), cell.is_on) == ("cell1 is stopped.", True)
            assert not others.take("{host}:{port} channel {channel}".format(**bench.tables["cycler"]))
            assert command("start", "cell1", arm=True) == "cell1 is running, in test 1."
            command("stop", "cell1")
        configure(BENCH, renamed=bench.tables | controlled(LONG_CHARGE), other={"cycler": {"driver": "sim"}})
        with service("--arm"):
            wait_until(lambda: modes()["renamed"] == "stopped")

    async with wired_cell("maccor", idle=False) as (cell, bench):
        await asyncio.to_thread(work)
