"""The cell that all simulated instruments of a channel share, so that their readings agree."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from estimator import Ageing, Cell, Model, ModelState
from estimator.measurands import PRESSURE, Measurand
from sim_backends.errors import SimulationError
from sim_backends.fixture import Fixture
from sim_backends.plant import plant_maker
from sim_backends.settings import LEAST_FACTOR, MOST_FACTOR, MOST_LOSS, SimSettings
from sim_backends.source import Drive, OwnTest, usual_cycling

_CONTROL_PERIOD_S = 1.0
_AGEING_STEP_CYCLES = 0.01


class SimulatedCell:
    """Catches up with `now_s()` whenever it is looked at. It follows its own protocol until it is driven."""

    def __init__(
        self, cell: Cell, settings: SimSettings, now_s: Callable[[], float], cell_file: str | None = None
    ) -> None:
        """PyBaMM's model needs the `cell_file` of a cell that is not built in."""
        self._new_plant = plant_maker(cell, settings, cell_file or cell.name)
        self._failure: str | None = None
        self._cell, self._settings, self._now_s = cell, settings, now_s
        self._earlier_s = self._earlier_dead_ah = 0.0  # of earlier starts
        self._cycle_ah, self._fixture = 2 * cell.nominal_capacity_ah, Fixture(cell, settings)
        self._own_test: OwnTest | None = OwnTest(
            cell, settings.protocol or usual_cycling(cell), self._has_faded
        )
        self._position, self._drive, self._time_s = self._own_test.runner.position, Drive(), 0.0
        self._begin(settings.soc, 0.0, starts=0)

    def progress(self) -> dict[str, Any]:
        """What `go_on_from` needs, as of the last look."""
        protocol = self._position.progress()
        return {
            "soc": self._state.soc,
            "cycles": self._cycles,
            "starts": self._starts,
            "protocol": protocol,
        } | {
            "time_s": self._earlier_s + self._time_s,
            "dead_ah": self._earlier_dead_ah + self._model.dead_ah,
        }

    def go_on_from(self, progress: dict[str, Any]) -> None:
        """In place of a new start. The cell has rested meanwhile."""
        self._position.go_on_from(progress["protocol"])
        if self._own_test:
            self._own_test.runner.interrupt()
        self._earlier_s, self._earlier_dead_ah = progress.get("time_s", 0.0), progress.get("dead_ah", 0.0)
        self._begin(progress["soc"], progress["cycles"], progress["starts"] + 1)

    def drive(self, voltage_v: float, least_a: float, most_a: float) -> None:
        """From now on, hold this voltage as far as a current between these two can."""
        with suppress(SimulationError):  # the next look tells of it, and switching off must not fail
            self._now()
            if self._own_test or self._drive != (voltage_v, least_a, most_a):
                self._own_test, self._drive = None, Drive(voltage_v, least_a, most_a)
                self._step(0.0)

    def current_a(self) -> float:
        reading_a = self._now().current_a + self._settings.current_bias_a
        return self._current_noise.normal(reading_a, self._settings.current_noise_a)

    def voltage_v(self) -> float:
        return self._voltage_noise.normal(self._now().voltage_v, self._settings.voltage_noise_v)

    def temperature_c(self) -> float:
        return self._temperature_noise.normal(self._now().temperature_c, self._settings.temperature_noise_k)

    def expansion_um(self) -> float:
        return self._expansion_noise.normal(self._gauge_um(self._now()), self._settings.expansion_noise_um)

    def force_n(self) -> float:
        return self._expansion_noise.normal(
            self._force_n(self._now().expansion_um), self._settings.force_noise_n
        )

    def pressure_pa(self) -> float:
        return self.force_n() / self._fixture.area_m2

    def truth(self) -> dict[str, float]:
        """What a perfect observer would say, under the names of the estimate and health fields."""
        state = self._now()
        return {
            "soc": state.soc,
            "neg_surface": state.neg_surface,
            "neg_average": state.neg_average,
            "pos_surface": state.pos_surface,
            "pos_average": state.pos_average,
            "anode_potential_v": state.anode_potential_v,
            "plated_ah": state.plated_ah,
            "voltage_model_v": state.voltage_v,
            "expansion_model_um": self._gauge_um(state),
            **self._model.health,
            "expansion_zero_um": self._zero_um() + self._dead_um(self._model.dead_ah),
            "expansion_gain": self._gain(),
        }

    def clamped_truth(self, measurand: Measurand) -> dict[str, float]:
        """The same, where the gauge is a load cell."""
        truth, per_n = self.truth(), 1 / self._fixture.area_m2 if measurand is PRESSURE else 1.0
        del truth["expansion_model_um"], truth["expansion_zero_um"]
        return truth | {
            measurand.field_of("model"): per_n * self._force_n(self._state.expansion_um),
            measurand.field_of("zero"): per_n
            * self._force_n(self._cell.plating.um_per_ah * self._model.dead_ah),
        }

    def _begin(self, soc: float, cycles: float, starts: int) -> None:
        settings, self._starts = self._settings, starts
        self._cycles = self._aged_cycles = cycles
        self._model = self._new_plant(soc, ambient_c=settings.ambient_c, ageing=self._ageing())
        self._state = self._model.follow(Drive(), 0.0)
        self._step(0.0)
        # A stream for each sensor, so that the order of reading does not change the noise.
        self._current_noise, self._voltage_noise, self._temperature_noise, self._expansion_noise = (
            np.random.default_rng([settings.seed, starts] if starts else settings.seed).spawn(4)
        )

    def _has_faded(self, share: float) -> bool:
        return self._model.health["capacity_ah"] <= share * Model(self._cell, 0.5).health["capacity_ah"]

    def _gauge_um(self, state: ModelState) -> float:
        return self._gain() * state.expansion_um + self._zero_um()

    def _force_n(self, reversible_um: float) -> float:
        return self._fixture.force_n(self._gain() * reversible_um + self._irreversible_um())

    def _gain(self) -> float:
        gain = self._settings.expansion_gain + self._settings.expansion_gain_per_cycle * self._cycles
        return min(max(gain, 0.0), MOST_FACTOR)

    def _zero_um(self) -> float:
        return self._settings.expansion_zero_um + self._irreversible_um()

    def _irreversible_um(self) -> float:
        aged_um = self._settings.swelling_um_per_cycle * self._cycles + self._dead_um(self._earlier_dead_ah)
        return aged_um + self._settings.gas.thickness_um(self._earlier_s + self._time_s)

    def _dead_um(self, dead_ah: float) -> float:
        return self._gain() * self._cell.plating.um_per_ah * dead_ah

    def _ageing(self) -> Ageing:
        settings, cycles = self._settings, self._cycles
        kinetics = settings.neg_kinetics + settings.neg_kinetics_per_cycle * cycles
        return Ageing(
            min(
                settings.lli
                + settings.lli_per_cycle * cycles
                + self._earlier_dead_ah / self._cell.cyclable_ah,
                MOST_LOSS,
            ),
            min(settings.lam_neg + settings.lam_neg_per_cycle * cycles, MOST_LOSS),
            min(settings.lam_pos + settings.lam_pos_per_cycle * cycles, MOST_LOSS),
            settings.extra_resistance_ohm + settings.extra_resistance_ohm_per_cycle * cycles,
            neg_kinetics=min(max(kinetics, LEAST_FACTOR), MOST_FACTOR),
        )

    def _now(self) -> ModelState:
        if self._failure:
            raise SimulationError(self._failure)
        elapsed_s = self._now_s() - self._time_s
        if elapsed_s > 0:
            steps = math.ceil(elapsed_s / _CONTROL_PERIOD_S)
            for _ in range(steps):
                if self._cycles > self._aged_cycles + _AGEING_STEP_CYCLES:
                    self._aged_cycles = self._cycles
                    self._model.age_to(self._ageing())
                self._step(elapsed_s / steps)
            self._time_s += elapsed_s
        return self._state

    def _step(self, duration_s: float) -> None:
        if self._own_test:
            drive = self._own_test.drive(self._state, duration_s)
            self._own_test, self._drive = (self._own_test, drive) if drive else (None, Drive())
        try:
            self._state = self._model.follow(self._drive, duration_s)
        except SimulationError as error:
            self._failure = str(error)
            raise
        self._cycles += abs(self._state.current_a) * duration_s / 3600 / self._cycle_ah
