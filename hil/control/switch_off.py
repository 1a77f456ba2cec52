"""Switches an output off, for as long as that takes."""

import asyncio
import itertools
import os
from collections.abc import Callable

from drivers.control import Stoppable
from estimator import Event

NOT_SEEN_OFF = "the last start ended without seeing the output off"

_RETRY_S = 0.1
_SLOW_RETRY_S = 1.0
_QUICK_TRIES = 100
# A cycler may take a moment to show that it has stopped.
_GRACE_S = 1.0
_REMIND_EVERY_S = 30.0


def not_switchable(*, armed: bool, why: str = NOT_SEEN_OFF) -> Event:
    """Of an output that may be on. With --arm, the person has looked, and is told for the last time."""
    if armed:
        return Event("warning", "left_on", f"{why}. It may still be on, and --arm has left that to you")
    cure = "switch it off by hand, then start with --arm"
    message = f"THE OUTPUT MAY STILL BE ON: {why}, and this config may not switch it; {cure}"
    return Event("error", "output_not_off", message)


async def insist_on_off(cycler: Stoppable, alarm: Callable[[str], None]) -> None:
    """Returns only when the output has been read back as off."""
    now_s = asyncio.get_running_loop().time
    alarm_due_s = now_s() + _GRACE_S
    for tries in itertools.count():
        try:
            await cycler.switch_off()
            return
        except Exception as error:
            if now_s() >= alarm_due_s:
                alarm_due_s = now_s() + _REMIND_EVERY_S
                alarm(
                    f"THE OUTPUT MAY STILL BE ON, so switch it off by hand. The cycler: {error}. "
                    f"This process ({os.getpid()}) keeps trying, and only a kill ends it before that"
                )
        await asyncio.sleep(_RETRY_S if tries < _QUICK_TRIES else _SLOW_RETRY_S)
