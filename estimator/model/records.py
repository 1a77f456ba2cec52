"""A cell's constants and state, laid out for the kernels."""

from dataclasses import astuple
from functools import cache, lru_cache

import numpy as np
from scipy.constants import zero_Celsius

from estimator.cells.parameters import FARADAY_C_PER_MOL, STOICHIOMETRY_GRID, Cell, Electrode
from estimator.model.compiled import Record, layout, new_record
from estimator.model.modes import (
    ELECTROLYTE_MODES,
    PARTICLE_MODES,
    POINTS_PER_LAYER,
    SHELLS,
    electrolyte_modes,
    gauss_points,
    particle_modes,
)

ZERO_CELSIUS_K: float = zero_Celsius

_ELECTRODE = layout(
    capacity_ah=(),
    potential_v=STOICHIOMETRY_GRID.shape,
    hysteresis_v=STOICHIOMETRY_GRID.shape,
    hysteresis_decay=(),
    smearing_v=STOICHIOMETRY_GRID.shape,
    entropic_v_per_k=STOICHIOMETRY_GRID.shape,
    swelling_um_per_ah=STOICHIOMETRY_GRID.shape,  # of the whole stack, per Ah of electrode capacity
    diffusion_per_s=(),  # D / R²
    diffusion_integral=STOICHIOMETRY_GRID.shape,  # of the factor on D, from stoichiometry 0
    diffusion_j_per_mol=(),
    exchange_a_per_ah=(),  # the exchange current is this × capacity × √(x (1 − x) c_e / c_e0)
    exchange_j_per_mol=(),
    film_ohm_ah=(),
)
_PARTICLE = layout(
    rates=(PARTICLE_MODES,),
    surface=(PARTICLE_MODES,),
    shells=(SHELLS, PARTICLE_MODES),
    shell_volumes=(SHELLS,),
)
_ELECTROLYTE = layout(
    rates_per_s=(ELECTROLYTE_MODES,),
    gains_per_a_s=(ELECTROLYTE_MODES,),  # modes are fractions of the resting concentration
    in_neg=(POINTS_PER_LAYER, ELECTROLYTE_MODES),
    in_pos=(POINTS_PER_LAYER, ELECTROLYTE_MODES),
    at_separator=(ELECTROLYTE_MODES,),
    point_weights=(POINTS_PER_LAYER,),
    diffusion_j_per_mol=(),
    conduction_j_per_mol=(),
    salt_factor=(),  # 2 (1 − t⁺) t_f
    cell_ohm=(),  # from the negative electrode's average to the positive's
    neg_ohm=(),  # from the negative electrode's average to its separator edge
)
CONSTANTS = layout(
    neg=_ELECTRODE,
    pos=_ELECTRODE,
    particle=_PARTICLE,
    electrolyte=_ELECTROLYTE,
    contact_ohm=(),
    contact_j_per_mol=(),
    lag=layout(limit_v=(), building_ah=(), fading_s=()),
    smearing=layout(um_per_ah=STOICHIOMETRY_GRID.shape, current_a=(), building_ah=(), fading_s=()),
    solid_ohm=(),
    solid_neg_ohm=(),
    min_voltage_v=(),
    max_voltage_v=(),
    reference_temperature_k=(),
    heat_capacity_j_per_k=(),
    cooling_w_per_k=(),
    thermal_um_per_k=(),
    mechanics=layout(
        hysteresis_um_per_ah=STOICHIOMETRY_GRID.shape, hysteresis_decay=(), creep_fraction=(), creep_s=()
    ),
)

# Offsets from an electrode's average are in Ah: divided by its capacity, they give stoichiometry.
_ELECTRODE_LOAD = layout(
    surface_ah=(),
    shells_ah=(SHELLS,),
    current_a=(),
    exchange_a_per_ah=(),
    diffusion_per_s=(),
    branch=(),  # of the hysteresis: from −1 after lithiation to 1 after delithiation
    smeared=(),  # from 0 at rest to 1
    warming_k=(),  # above the reference temperature
)

# All that recent current and temperature contribute to the outputs.
LOAD = layout(
    neg=_ELECTRODE_LOAD,
    pos=_ELECTRODE_LOAD,
    current_a=(),
    temperature_k=(),
    transport_v=(),  # lost in the electrolyte, the solid and the contacts, and the lag
    lag_v=(),
    separator_v=(),  # by how much the anode's separator edge lies below its average
    expansion_branch=(),  # from −1 after a charge to 1 after a discharge
    creep_um=(),  # minus the part of the swelling that is still to come
)
DYNAMICS = layout(
    neg_modes_ah=(PARTICLE_MODES,),
    pos_modes_ah=(PARTICLE_MODES,),
    salt_modes=(ELECTROLYTE_MODES,),
    lag_v=(),
    unevenness=(),  # of the negative electrode, through its thickness
    ambient_k=(),
    rise_k=(),
    heat_w=(),
    load=LOAD,
)
# The cell's charge and health.
INVENTORY = layout(
    neg_lithium_ah=(),
    pos_lithium_ah=(),
    neg_capacity_ah=(),
    pos_capacity_ah=(),
    extra_resistance_ohm=(),
    log_neg_kinetics=(),
)


def resting_dynamics(ambient_c: float) -> Record:
    dynamics = new_record(DYNAMICS)
    dynamics.ambient_k = dynamics.load.temperature_k = ambient_c + ZERO_CELSIUS_K
    return dynamics


@lru_cache(maxsize=64)
def constants_of(cell: Cell) -> Record:
    return new_constants(cell)


def new_constants(cell: Cell) -> Record:
    constants = new_record(CONSTANTS)
    _fill_electrode(constants.neg, cell.neg, cell)
    _fill_electrode(constants.pos, cell.pos, cell)
    constants.particle = _particle()
    _fill_electrolyte(constants.electrolyte, cell)
    neg_ohm, pos_ohm = (e.thickness_m / (e.conductivity_s_per_m * cell.area_m2) for e in (cell.neg, cell.pos))
    constants.contact_ohm = cell.contact_ohm.value
    constants.contact_j_per_mol = cell.contact_ohm.activation_j_per_mol
    constants.lag = astuple(cell.lag)
    smearing = cell.smearing
    constants.neg.smearing_v = smearing.potential_v
    constants.smearing = (
        um_per_ah(cell, cell.neg) * smearing.volume_strain,
        smearing.current_a,
        smearing.building_ah,
        smearing.fading_s,
    )
    constants.solid_ohm = (neg_ohm + pos_ohm) / 3
    constants.solid_neg_ohm = neg_ohm / 6
    constants.min_voltage_v = cell.min_voltage_v
    constants.max_voltage_v = cell.max_voltage_v
    constants.reference_temperature_k = cell.reference_temperature_k
    constants.heat_capacity_j_per_k = cell.heat_capacity_j_per_k
    constants.cooling_w_per_k = cell.cooling_w_per_k
    constants.thermal_um_per_k = cell.thermal_expansion_m_per_k * 1e6
    mechanics = cell.mechanics
    constants.mechanics = (
        um_per_ah(cell, cell.neg) * mechanics.hysteresis_strain,
        mechanics.hysteresis_decay,
        mechanics.creep_fraction,
        mechanics.creep_s,
    )
    return constants


def um_per_ah(cell: Cell, electrode: Electrode) -> float:
    """What the gauge sees of a volume strain of 1, for each Ah of the electrode's capacity."""
    active_um = 1e6 * electrode.active_fraction * electrode.thickness_m
    return cell.expansion_layers * active_um / electrode.capacity_ah(cell.area_m2)


def _fill_electrode(record: Record, electrode: Electrode, cell: Cell) -> None:
    capacity_ah = electrode.capacity_ah(cell.area_m2)
    active_m_per_ah = electrode.active_fraction * electrode.thickness_m / capacity_ah
    surface_m2_per_ah = 3 * active_m_per_ah * cell.area_m2 / electrode.particle_radius_m
    record.capacity_ah = capacity_ah
    record.potential_v = electrode.potential_v
    record.swelling_um_per_ah = um_per_ah(cell, electrode) * electrode.volume_strain
    record.hysteresis_v, record.hysteresis_decay = electrode.hysteresis_v, electrode.hysteresis_decay
    record.entropic_v_per_k = electrode.entropic_v_per_k
    record.diffusion_integral = (
        np.cumsum(electrode.diffusivity_factor) - electrode.diffusivity_factor[0]
    ) * STOICHIOMETRY_GRID[1]
    record.diffusion_per_s = electrode.diffusivity_m2_per_s.value / electrode.particle_radius_m**2
    record.diffusion_j_per_mol = electrode.diffusivity_m2_per_s.activation_j_per_mol
    record.exchange_a_per_ah = FARADAY_C_PER_MOL * electrode.reaction_mol_per_m2_s.value * surface_m2_per_ah
    record.exchange_j_per_mol = electrode.reaction_mol_per_m2_s.activation_j_per_mol
    record.film_ohm_ah = electrode.film_resistance_ohm_m2 / surface_m2_per_ah


@cache
def _particle() -> Record:
    record, modes = new_record(_PARTICLE), particle_modes()
    radii, weights = gauss_points(SHELLS)
    record.rates = modes.rates
    record.surface = modes.surface
    record.shells = modes.shapes(radii)
    record.shell_volumes = 3 * radii**2 * weights
    return record


def _fill_electrolyte(record: Record, cell: Cell) -> None:
    electrolyte, layers = cell.electrolyte, (cell.neg, cell.separator, cell.pos)
    modes = electrolyte_modes(*layers)
    salt_mol_per_m2_c = (1 - electrolyte.transference_number) / (FARADAY_C_PER_MOL * cell.area_m2)
    record.rates_per_s = modes.rates_per_m2 * electrolyte.diffusivity_m2_per_s.value
    record.gains_per_a_s = modes.gains * salt_mol_per_m2_c / electrolyte.concentration_mol_per_m3
    record.in_neg, record.at_separator, record.in_pos = modes.in_neg, modes.at_separator, modes.in_pos
    record.point_weights = gauss_points(POINTS_PER_LAYER)[1]
    record.diffusion_j_per_mol = electrolyte.diffusivity_m2_per_s.activation_j_per_mol
    record.conduction_j_per_mol = electrolyte.conductivity_s_per_m.activation_j_per_mol
    record.salt_factor = 2 * (1 - electrolyte.transference_number) * electrolyte.thermodynamic_factor
    path_m = np.array([layer.thickness_m / layer.transport_efficiency for layer in layers])
    neg_ohm, separator_ohm, pos_ohm = path_m / (electrolyte.conductivity_s_per_m.value * cell.area_m2)
    record.cell_ohm = neg_ohm / 3 + separator_ohm + pos_ohm / 3
    record.neg_ohm = neg_ohm / 3
