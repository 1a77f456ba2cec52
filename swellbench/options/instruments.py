"""The drivers that a command line chooses."""

from argparse import Namespace

from drivers.catalogue import DRIVERS
from drivers.roles import SIMULATED
from drivers.sensors.auxiliary import CyclerWithInputs
from drivers.streams import Stream
from hil.core.errors import InputError

_WITH_INPUTS = sorted(
    name for name, (_, kind) in DRIVERS["cycler"].items() if issubclass(kind, CyclerWithInputs | Stream)
)
_LOAD_CELLS = ("aux", "daq", "line", SIMULATED)


def chosen_drivers(arguments: Namespace, *, simulated_too: bool) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for role, drivers in DRIVERS.items():
        # Beside a real cycler, a simulated sensor's readings would be made up.
        name = getattr(arguments, role) or (SIMULATED if chosen["cycler"] == SIMULATED else "none")
        known = [*drivers, *[SIMULATED] * simulated_too, *["none"] * (role != "cycler")]
        if name not in known:
            raise InputError(f"--{role}: {name!r} is not one of {', '.join(known)}")
        if name != "none":
            chosen[role] = name
        if name == "aux" and chosen["cycler"] not in _WITH_INPUTS:
            raise InputError(f"--{role} aux needs a --cycler that has inputs: {', '.join(_WITH_INPUTS)}")
    if arguments.measures != "thickness" and chosen.get("gauge") not in _LOAD_CELLS:
        raise InputError(f"--measures {arguments.measures} needs --gauge {', '.join(_LOAD_CELLS[:3])}")
    return chosen
