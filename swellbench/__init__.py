"""Estimates the inside of a lithium-ion cell from its voltage and its swelling.

A table is a pandas DataFrame with the Battery Data Format's headers. Wherever one is taken, so is a path.
"""

import importlib
from typing import TYPE_CHECKING, Any

from swellbench.shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

if TYPE_CHECKING:
    from hil.core.errors import InputError
    from swellbench.analysis.result import Analysis
    from swellbench.api import (
        DataWarning,
        analyse,
        calibrate,
        cycles,
        estimate,
        life,
        plan_charge,
        plot,
        read_log,
        read_run,
        simulate,
    )
    from swellbench.offline.calibration import Calibration
    from swellbench.samples import copy_samples

__all__ = [
    "Analysis",
    "Calibration",
    "DataWarning",
    "InputError",
    "analyse",
    "calibrate",
    "copy_samples",
    "cycles",
    "estimate",
    "life",
    "plan_charge",
    "plot",
    "read_log",
    "read_run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """The numerical libraries load on first use, so that --help is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'swellbench' has no attribute {name!r}")
    return getattr(
        importlib.import_module("swellbench.samples" if name == "copy_samples" else "swellbench.api"), name
    )


def __dir__() -> list[str]:
    return __all__
