"""A start that fails must not leave on what the last start left on."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing, suppress

from drivers import catalogue
from drivers.control import Stoppable
from drivers.links.pool import Links
from drivers.roles import SIMULATED
from hil.config.bench import ChannelSettings
from hil.control.latch import Latch
from hil.control.switch_off import insist_on_off

_log = logging.getLogger(__name__)
_PATIENCE_S = 10.0  # then the user gets to see why the start failed
_CAUSE = "the last start ended without seeing the output off"


def end_what_was_left_on(channels: Mapping[str, ChannelSettings], latch: Latch) -> None:
    """Switches off where the config allows it, and says so loudly where it cannot."""

    async def end(name: str, links: Links) -> None:
        if problem := await _try_switching_off(channels.get(name), links):
            _log.error(
                "%s: THE OUTPUT MAY STILL BE ON: %s, and %s; switch it off by hand", name, _CAUSE, problem
            )
        else:
            _log.warning("%s: %s, so it has been switched off", name, _CAUSE)
            latch.change(name, off_owed=False, run=None)
            with suppress(OSError):  # the next start then switches it off once more
                latch.save()

    async def end_all() -> None:
        async with aclosing(Links()) as links:
            await asyncio.gather(*(end(name, links) for name in latch.left_on()))

    if latch.left_on():
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(end_all())


async def _try_switching_off(settings: ChannelSettings | None, links: Links) -> str | None:
    """None once it is off, or else why it is not."""
    if (
        not (settings and (settings.protocol or settings.limits.stop_cycler))
        or settings.cycler.driver == SIMULATED
    ):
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
