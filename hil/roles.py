"""The drivers that a command line chooses."""

from argparse import Namespace

from drivers.catalogue import DRIVERS, SIMULATED
from drivers.instruments.temperature import CyclerWithInputs
from hil.errors import InputError

_WITH_INPUTS = sorted(
    name for name, (_, kind) in DRIVERS["cycler"].items() if issubclass(kind, CyclerWithInputs)
)


def chosen_drivers(arguments: Namespace, *, simulated_too: bool) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for role, drivers in DRIVERS.items():
        name = getattr(arguments, role)
        known = [*drivers, *[SIMULATED] * simulated_too, *["none"] * (role != "cycler")]
        if name not in known:
            raise InputError(f"--{role}: {name!r} is not one of {', '.join(known)}")
        if name != "none":
            chosen[role] = name
    if chosen.get("thermocouple") == "aux" and chosen["cycler"] not in _WITH_INPUTS:
        raise InputError(f"--thermocouple aux needs a --cycler that has inputs: {', '.join(_WITH_INPUTS)}")
    return chosen
