"""The `sim` table of a channel."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, field_validator, model_validator

from drivers.schedules.sequence import Steps
from drivers.settings import Settings
from sim_backends.faults import planned

MOST_LOSS = 0.5
LEAST_FACTOR, MOST_FACTOR = 0.01, 10.0

_Loss = Annotated[float, Field(ge=0, le=MOST_LOSS)]
_LossPerCycle = Annotated[float, Field(ge=0, le=0.05)]
_FactorPerCycle = Annotated[float, Field(ge=-1, le=1)]


class GasSettings(Settings):
    um_per_h: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    from_s: NonNegativeFloat = 0.0
    to_s: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.to_s is not None and self.to_s <= self.from_s:
            raise ValueError("to_s must be after from_s")
        return self

    def thickness_um(self, time_s: float) -> float:
        return self.um_per_h * max(min(time_s, self.to_s or time_s) - self.from_s, 0.0) / 3600


class SimSettings(Settings):
    model: Literal["reduced", "pybamm"] = "reduced"
    seed: NonNegativeInt = 0
    soc: Annotated[float, Field(ge=0, le=1)] = 0.3
    ambient_c: Annotated[float, Field(ge=-30, le=70)] = 25.0

    lli: _Loss = 0.0
    lam_neg: _Loss = 0.0
    lam_pos: _Loss = 0.0
    extra_resistance_ohm: Annotated[float, Field(ge=0, le=10)] = 0.0
    neg_kinetics: Annotated[float, Field(ge=LEAST_FACTOR, le=MOST_FACTOR)] = 1.0

    lli_per_cycle: _LossPerCycle = 0.0
    lam_neg_per_cycle: _LossPerCycle = 0.0
    lam_pos_per_cycle: _LossPerCycle = 0.0
    extra_resistance_ohm_per_cycle: Annotated[float, Field(ge=0, le=0.01)] = 0.0
    neg_kinetics_per_cycle: _FactorPerCycle = 0.0
    expansion_gain_per_cycle: _FactorPerCycle = 0.0
    swelling_um_per_cycle: Annotated[float, Field(ge=-100, le=100)] = 0.0

    plating: bool | None = None
    gas: GasSettings = GasSettings()

    protocol: Steps | None = None

    expansion_zero_um: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    expansion_gain: Annotated[float, Field(gt=0, le=MOST_FACTOR)] = 1.0
    preload_n: Annotated[float, Field(gt=0, le=1e5)] = 1000.0
    stiffness_n_per_um: Annotated[float, Field(gt=0, le=1000)] | None = None
    stiffening: Annotated[float, Field(ge=0, le=2)] | None = None
    plate_area_m2: Annotated[float, Field(ge=1e-5, le=1)] = 0.01
    force_noise_n: NonNegativeFloat = 2.0
    current_bias_a: Annotated[float, Field(ge=-10, le=10)] = 0.0
    current_noise_a: NonNegativeFloat = 0.001
    voltage_noise_v: NonNegativeFloat = 0.001
    temperature_noise_k: NonNegativeFloat = 0.05
    expansion_noise_um: NonNegativeFloat = 1.0
    faults: list[str] = Field(default_factory=list, max_length=100)

    @field_validator("faults")
    @classmethod
    def _can_be_simulated(cls, faults: list[str]) -> list[str]:
        if any(planned(text).kind == "stuck" for text in faults):
            raise ValueError("stuck takes real time, so it is only for swellbench emulate --fault")
        return faults

    @field_validator("protocol")
    @classmethod
    def _needs_no_observer(cls, protocol: Steps | None) -> Steps | None:
        if protocol and any(step.kind == "fast" for step in protocol.written()):
            raise ValueError("Fast charge needs the observer, so it belongs under control")
        return protocol
