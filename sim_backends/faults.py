"""Faults on demand, for the simulated instruments and the emulated ones."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, get_args

import numpy as np

from drivers import InstrumentError
from drivers.roles import ROLES
from estimator.measurands import MEASURANDS
from sim_backends.emulators.device import Fault
from sim_backends.probes import Probes

LINK_KINDS: tuple[str, ...] = get_args(Fault)
_ROLES_BY_KIND = {
    **dict.fromkeys(LINK_KINDS, ROLES),
    "frozen": ROLES,
    "reversed": ("cycler", "gauge"),
    "detached": ("thermocouple",),
    "spike": ("gauge", "thermocouple"),
    "rezeroed": ("gauge",),
}
_LATE_S = 3.0
_ROOM_C, _DETACHED_TIME_CONSTANT_S = 23.0, 30.0
_SPIKE_UM, _SPIKE_C, _REZEROED_UM = -40.0, 85.0, -1000.0
_PER_UM = {measurand.field: measurand.usual_per_um for measurand in MEASURANDS.values()}


class PlannedFault(NamedTuple):
    role: str
    kind: str
    from_s: float = 0.0
    to_s: float = math.inf


def planned(text: str, roles: Collection[str] = ROLES) -> PlannedFault:
    """ValueError says what to write."""
    try:
        role, kind, *times = text.split(":")
        fault = PlannedFault(role, kind, *map(float, times))
    except (ValueError, TypeError):
        fault = None
    if not (fault and role in roles and kind in _ROLES_BY_KIND and 0 <= fault.from_s < fault.to_s):
        raise ValueError(
            f"{text[:80]}: write ROLE:KIND[:FROM_S[:TO_S]], with one of {', '.join(roles)} "
            f"and one of {', '.join(_ROLES_BY_KIND)}"
        )
    if role not in _ROLES_BY_KIND[kind]:
        raise ValueError(f"{text[:80]}: {kind} is a fault of the {' or the '.join(_ROLES_BY_KIND[kind])}")
    return fault


class FaultyProbes:
    """A cell as its faulty sensors show it. With no wire to garble, a fault of the link gives no reading."""

    def __init__(
        self, cell: Probes, faults: Sequence[PlannedFault], now_s: Callable[[], float], noise_k: float
    ) -> None:
        self._cell, self._faults, self._now_s, self._noise_k = cell, faults, now_s, noise_k
        self._noise = np.random.default_rng(0)
        self._latest: dict[str, float] = {}
        self._at_onset: dict[tuple[PlannedFault, str], float] = {}

    def drive(self, voltage_v: float, least_a: float, most_a: float) -> None:
        self._cell.drive(voltage_v, least_a, most_a)

    def current_a(self) -> float:
        return self._shown("cycler", "current_a")

    def voltage_v(self) -> float:
        return self._shown("cycler", "voltage_v")

    def temperature_c(self) -> float:
        return self._shown("thermocouple", "temperature_c")

    def expansion_um(self) -> float:
        return self._shown("gauge", "expansion_um")

    def force_n(self) -> float:
        return self._shown("gauge", "force_n")

    def pressure_pa(self) -> float:
        return self._shown("gauge", "pressure_pa")

    def _shown(self, role: str, field: str) -> float:
        value, now_s = getattr(self._cell, field)(), self._now_s()
        for fault in self._faults:
            if fault.role == role and fault.from_s <= now_s < fault.to_s:
                value = self._spoiled(fault, field, value, now_s - fault.from_s)
        self._latest[field] = value
        return value

    def _spoiled(self, fault: PlannedFault, field: str, value: float, age_s: float) -> float:
        is_first = (fault, field) not in self._at_onset
        last = self._at_onset.setdefault((fault, field), self._latest.get(field, value))
        match fault.kind:
            case "frozen":
                return last
            case "reversed":
                return value if field == "voltage_v" else -value
            case "detached":
                settled_c = _ROOM_C + (last - _ROOM_C) * math.exp(-age_s / _DETACHED_TIME_CONSTANT_S)
                return self._noise.normal(settled_c, self._noise_k)
            case "spike" if is_first:
                return value + _SPIKE_UM * _PER_UM[field] if fault.role == "gauge" else _SPIKE_C
            case "rezeroed":
                return value + _REZEROED_UM * _PER_UM[field]
            case "spike" | "split":
                return value
            case "late" if fault.to_s == math.inf and age_s >= _LATE_S:
                return value
        raise InstrumentError(f"it has the simulated fault {fault.kind!r}")
