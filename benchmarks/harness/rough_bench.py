"""Random protocols on a simulated bench with a chamber, and with slow or coarse instruments."""

import asyncio
import random
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.harness.closed_loop import transcript_of
from estimator import load_cell
from hil.config.bench import ChannelSettings
from hil.service.assembly import Instruments, simulated_instruments
from sim_backends import SimulatedCell

DIGITS = {"current_a": 0.001, "voltage_v": 0.001, "temperature_c": 0.1, "expansion_um": 1.0}
NO_NOISE = dict.fromkeys(
    ("current_noise_a", "voltage_noise_v", "temperature_noise_k", "expansion_noise_um"), 0
)
LIMITS = {
    "min_voltage_v": 2.7,
    "max_voltage_v": 4.25,
    "max_charge_a": 16,
    "max_discharge_a": 16,
    "min_temperature_c": -5,
    "max_temperature_c": 65,
    "max_expansion_um": 300,
    "max_expansion_um_per_min": 30,
}
FAST_CHARGE = {"max_current_a": 15, "anode_margin_v": 0.02, "safe_current_a": 2.5}


@dataclass
class Roughness:
    coarse: bool = False
    refresh_s: dict = field(default_factory=dict)
    """How often each reading is renewed inside its instrument, however often it is asked for."""
    chamber: list = field(default_factory=list)
    """Times, and by how many kelvin the chamber then steps."""


class RoughCell(SimulatedCell):
    """Keeps the true current, voltage and temperature of each sample in its truth."""

    def __init__(self, cell, settings, now_s, roughness):
        self._steps, self._roughness, self._held = sorted(roughness.chamber), roughness, {}
        super().__init__(cell, settings, now_s)

    def __getattribute__(self, name):
        plain = super().__getattribute__(name)
        return (lambda: self._shown(name, plain)) if name in DIGITS else plain

    def _shown(self, name, read):
        now_s, roughness = self._now_s(), self._roughness
        tick = now_s // roughness.refresh_s[name] if name in roughness.refresh_s else now_s
        if self._held.get(name, (None,))[0] != tick:
            value = read()
            self._held[name] = tick, round(value / DIGITS[name]) * DIGITS[name] if roughness.coarse else value
        return self._held[name][1]

    def truth(self):
        while self._steps and self._steps[0][0] <= self._now_s():
            by_k, heat = self._steps.pop(0)[1], self._model._state["heat"]
            heat["ambient_k"] += by_k
            heat["rise_k"] -= by_k
            heat["probe_rise_k"] -= by_k
        state = self._now()
        return super().truth() | {n: getattr(state, n) for n in ("current_a", "voltage_v", "temperature_c")}


def run(tables, period_s, duration_s, roughness=None, folder=Path(), true_cell=None):
    """The transcript of a channel with these tables, whose sensors are all simulated. None leaves one out."""
    sensors = {role: {"driver": "sim"} for role in ("cycler", "gauge", "thermocouple")}
    tables = {key: table for key, table in (sensors | tables).items() if table is not None}
    settings = ChannelSettings.model_validate(tables, context={"folder": folder})

    def instruments(clock):
        sim, cell = settings.sim, load_cell(settings.cell)
        plant = RoughCell(true_cell or cell, sim, clock.now_s, roughness or Roughness())
        return Instruments(cell, simulated_instruments(plant, settings, clock), plant)

    return asyncio.run(transcript_of(settings, period_s, duration_s, instruments))


def random_steps(chance, folder):
    rows = [f"{second},{chance.choice([0, chance.uniform(-12, 7)]):.2f}" for second in range(0, 600, 20)]
    (folder / "drive.csv").write_text("\n".join(["Time / s,Current / A", *rows, "600,-9", "660,-9"]))

    def charge():
        top_v, c_rate = chance.choice([4.0, 4.1, 4.2]), chance.choice([0.1, 0.5, 1, 2, 3])
        return chance.choice(
            [
                [f"Charge at {c_rate}C until {top_v} V", f"Hold at {top_v} V until C/20"],
                [f"Charge at {c_rate}C until {top_v} V", f"Hold at {top_v} V for 3 hours"],
                [f"Charge at {c_rate}C until 70% SOC or {top_v} V"],
                ["Fast charge until 80% SOC"],
            ]
        )

    def discharge():
        return chance.choice(
            [
                [f"Discharge at {chance.choice([0.2, 0.5, 1, 3])}C until {chance.choice([2.8, 3.4])} V"],
                ["Discharge at 15 W until 3 V"],
                ["Discharge at 1C until 30% SOC or 3 V"],
                ["Discharge at 1C for 15 minutes", "Run drive.csv for 3 hours or until 3.3 V"],
            ]
        )

    def rest():
        return chance.choice([[], ["Rest for 10 minutes"], ["Rest for 1 hour"], ["Rest for 12 hours"]])

    return [step for part in (charge, rest, discharge, rest) * 2 for step in part()]


def random_bench(seed, folder):
    """The arguments of `run`, but for its duration."""
    chance = random.Random(seed)
    period_s, coarse = chance.choice([2, 5, 10, 10]), chance.random() < 0.5
    losses = {name: chance.uniform(0, 0.15) for name in ("lli", "lam_neg", "lam_pos")}
    sim = {
        "seed": seed,
        "soc": chance.uniform(0.05, 0.6),
        "ambient_c": chance.uniform(5, 40),
        "extra_resistance_ohm": chance.uniform(0, 0.004),
        "expansion_zero_um": chance.uniform(-2000, 2000),
        "expansion_gain": chance.uniform(0.8, 1.2),
        "current_bias_a": chance.uniform(-0.01, 0.01),
        "lli_per_cycle": chance.uniform(0, 0.005),
        "swelling_um_per_cycle": chance.uniform(0, 2),
    }
    tables = {
        "limits": LIMITS | {"max_silence_s": 3 * period_s},
        "control": {"enabled": True, "steps": random_steps(chance, folder), "max_hold_s": 12 * 3600},
        "fast_charge": FAST_CHARGE,
        "sim": sim | losses | (NO_NOISE if coarse else {}),
    }
    roughness = Roughness(coarse)
    if chance.random() < 0.4:
        roughness.refresh_s = {
            "temperature_c": chance.choice([10, 60]),
            "expansion_um": chance.choice([5, 30]),
        }
        roughness.refresh_s |= dict.fromkeys(("current_a", "voltage_v"), chance.choice([1, 4]))
    if chance.random() < 0.5:
        by_k, first_s = 20 if sim["ambient_c"] < 22 else -20, chance.uniform(0, 8000)
        roughness.chamber = [(first_s, by_k), (first_s + chance.uniform(2000, 15000), -by_k)]
    return {"tables": tables, "period_s": period_s, "roughness": roughness, "folder": folder}
