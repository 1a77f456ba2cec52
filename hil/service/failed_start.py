"""A start that fails must not leave on, in silence, what the last start left on.

It writes no latch: it holds no run's lock, and the next start must still find every mark.
"""

import asyncio
import time
from contextlib import ExitStack, aclosing, closing, suppress
from pathlib import Path

from drivers import catalogue
from drivers.control import Stoppable
from drivers.links.pool import Links
from drivers.roles import SIMULATED
from estimator import Event
from hil.alerts.address import addresses_of
from hil.alerts.sender import Alerts
from hil.config.bench import ChannelSettings, Config
from hil.control.claims import Claims
from hil.control.latch import Latch
from hil.control.switch_off import NOT_SEEN_OFF, insist_on_off
from hil.core.console import logging_to_console
from hil.core.errors import InputError
from hil.core.lock import is_recording_in
from hil.core.messages import Listener, Notice
from hil.service.terminal import EventLog

_PATIENCE_S = 10.0  # then the user gets to see why the start failed


def end_what_was_left_on(
    config: Config | None, configs_latch: Path | None, folders_latch: Path | None
) -> None:
    """Only the config's own latch shows that its cycler is meant. The folder may be another bench's."""
    latch, folders = (
        Latch([path] if path else [], is_running=is_recording_in) for path in (configs_latch, folders_latch)
    )
    channels = config.channels if config else {}
    for each in (latch, folders):
        each.follow({name: settings.cycler_address for name, settings in channels.items()})
    own = latch.left_on()
    problems: dict[str, str | None] = dict.fromkeys(folders.left_on(), "this config's latch does not show it")
    problems |= dict.fromkeys(own, "switching it off was interrupted")

    async def switch_off(name: str, links: Links, claims: Claims) -> None:
        settings = channels.get(name)
        if (
            settings
            and settings.may_switch_off
            and settings.cycler_address
            and not claims.take(settings.cycler_address)
        ):
            del problems[name]  # another service has taken it since
        else:
            problems[name] = await _try_switching_off(settings, links)

    async def switch_all_off() -> None:
        with closing(Claims()) as claims:
            async with aclosing(Links()) as links:
                await asyncio.gather(*(switch_off(name, links, claims) for name in own))

    if own:
        with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(switch_all_off())
    events = {name: _event(problem) for name, problem in problems.items()}
    for why in (*latch.unreadable, *folders.unreadable)[:1]:
        doubt = (
            f"THE OUTPUT MAY STILL BE ON: {why}, so what the last start left is not known; check it by hand"
        )
        real = [name for name, settings in channels.items() if settings.cycler_address]
        events = dict.fromkeys(real, Event("error", "output_not_off", doubt)) | events
    if events:
        with suppress(KeyboardInterrupt):
            _tell(config, events)


def _event(problem: str | None) -> Event:
    if not problem:
        return Event("warning", "left_on", f"{NOT_SEEN_OFF}, so it has been switched off")
    alarm = f"THE OUTPUT MAY STILL BE ON: {NOT_SEEN_OFF}, and {problem}; switch it off by hand"
    return Event("error", "output_not_off", alarm)


async def _try_switching_off(settings: ChannelSettings | None, links: Links) -> str | None:
    """None once it is off, or else why it is not."""
    if not (settings and settings.may_switch_off) or settings.cycler.driver == SIMULATED:
        return "this start has no config that may switch it"
    try:
        cycler = catalogue.build("cycler", settings.cycler, links)
    except ValueError as error:
        return f"its cycler cannot be set up ({error})"
    if not isinstance(cycler, Stoppable):
        return "its cycler cannot be switched"
    try:
        await asyncio.wait_for(insist_on_off(cycler, lambda _: None), _PATIENCE_S)
    except TimeoutError:
        return f"its cycler did not switch off within {_PATIENCE_S:g} s"
    finally:
        with suppress(Exception):
            await cycler.close()
    return None


def _tell(config: Config | None, events: dict[str, Event]) -> None:
    with ExitStack() as stack:
        stack.enter_context(logging_to_console())
        listeners: list[Listener] = [EventLog()]
        if config and config.alerts:
            with suppress(InputError):  # which may be why the start failed
                alerts = Alerts(config.bench.name, config.alerts, addresses_of(config.alerts))
                listeners.append(stack.enter_context(alerts))
        for name, event in events.items():
            for listener in listeners:
                listener.on_notice(Notice(name, 0.0, time.time(), event, 0))
