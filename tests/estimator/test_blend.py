"""A blended electrode, reduced to one material."""

import json
import warnings
from copy import deepcopy

import numpy as np
import pytest
from pytest import approx

from estimator.cells.blend import as_one_material
from estimator.cells.bpx_file import cell_from
from estimator.cells.document import CellError, checked, read_document
from estimator.cells.values import Values

NEG = "Negative electrode"
LITHIATION, DELITHIATION = "OCP (lithiation) [V]", "OCP (delithiation) [V]"
AREA, RADIUS = "Surface area per unit volume [m-1]", "Particle radius [m]"
DIFFUSIVITY, REACTION = "Diffusivity [m2.s-1]", "Reaction rate constant [mol.m-2.s-1]"
DECAY, ENTROPIC = "OCP hysteresis decay constant", "Entropic change coefficient [V.K-1]"
X = np.linspace(0.1, 0.9, 9)

# Straight curves, so that the blend is known exactly. Graphite is 3/4 of the capacity and 9/10 of the volume.
GRAPHITE = {
    "Minimum stoichiometry": 0.02,
    "Maximum stoichiometry": 0.8,
    "Maximum concentration [mol.m-3]": 30_000,
    RADIUS: 6e-6,
    AREA: 270_000,
    DIFFUSIVITY: 1e-14,
    REACTION: 1e-5,
    "OCP [V]": "0.2 - 0.2 * x",
}
SILICON = GRAPHITE | {
    "Minimum stoichiometry": 0.1,
    "Maximum stoichiometry": 1.0,
    "Maximum concentration [mol.m-3]": 90_000,
    RADIUS: 1e-6,
    AREA: 180_000,
    "OCP [V]": {"x": [1, 0], "y": [0.25, 0.65]},
}
HYSTERESIS = {LITHIATION: "0.4 - 0.4 * x", DELITHIATION: "0.8 - 0.4 * x", DECAY: 10}


def blended(**phases):
    document = read_document("umich-5ah")
    layer = ("Thickness [m]", "Porosity", "Transport efficiency", "Conductivity [S.m-1]")
    parameters = document["Parameterisation"]
    parameters[NEG] = {key: parameters[NEG][key] for key in layer} | {"Particle": phases}
    del parameters["User-defined"][f"{NEG} volume change"]
    return document


def reduced(**phases):
    return Values(NEG, as_one_material(blended(**phases))["Parameterisation"][NEG])


def assert_valid(document):
    with warnings.catch_warnings(action="ignore"):  # from its own parser
        import bpx

    bpx.parse_bpx_obj(json.loads(json.dumps(document, allow_nan=False)))


def test_a_document_with_no_blend_is_unchanged():
    assert as_one_material(read_document("umich-5ah")) == read_document("umich-5ah")


def test_the_given_document_is_left_alone():
    document = blended(graphite=GRAPHITE, silicon=SILICON)
    before = deepcopy(document)
    assert as_one_material(document) != before
    assert document == before


def test_capacity_lithium_area_and_volume_are_kept():
    one = reduced(graphite=GRAPHITE, silicon=SILICON)
    assert one.number(AREA) == 450_000
    assert one.number(AREA) * one.number(RADIUS) / 3 == approx(0.6)
    assert 0.6 * one.number("Maximum concentration [mol.m-3]") == approx(0.54 * 30_000 + 0.06 * 90_000)
    assert [one.number(f"{end} stoichiometry") for end in ("Minimum", "Maximum")] == approx([0.04, 0.85])
    assert not any(key in one for key in (LITHIATION, DELITHIATION, DECAY, ENTROPIC, "Particle"))


@pytest.mark.parametrize("count", [1, 3])
def test_equal_phases_give_the_same_material(count):
    whole = GRAPHITE | HYSTERESIS | {DIFFUSIVITY: "1e-14 * (1 + x)", ENTROPIC: "1e-4 * x"}
    whole |= {"Maximum stoichiometry": 0.95, "Diffusivity activation energy [J.mol-1]": 3e4}
    one = reduced(**{str(number): whole | {AREA: whole[AREA] / count} for number in range(count)})
    for key in whole:
        assert one.curve(key, X) == approx(Values("", whole).curve(key, X), rel=1e-4, abs=0), key


def test_the_phases_fill_at_one_potential_on_each_branch():
    one = reduced(graphite=GRAPHITE, silicon=SILICON | HYSTERESIS)
    x = np.array([0.0625, 0.5625])
    assert one.curve("OCP [V]", x) == approx([0.55, 0.2 - 0.2 * 0.3125 / 0.75], abs=1e-5)
    assert one.curve(LITHIATION, x) == approx([0.3, 0.1], abs=1e-5)
    assert one.curve(DELITHIATION, x) == approx([0.7, 0.2 - 0.2 * 0.3125 / 0.75], abs=1e-5)
    # Silicon moves four times as fast as the whole while it alone fills.
    assert one.number(DECAY) == approx(40, rel=0.05)


def test_the_phase_that_is_filling_sets_diffusion_and_entropic_change():
    one = reduced(graphite=GRAPHITE | {ENTROPIC: 1e-4}, silicon=SILICON | {ENTROPIC: -2e-4})
    x = np.array([0.1, 0.6])
    assert one.curve(ENTROPIC, x) == approx([-2e-4, 1e-4])
    assert one.number(RADIUS) ** 2 / one.curve(DIFFUSIVITY, x) == approx([100, 3600])


def test_small_particles_add_less_to_the_kinetics_than_to_the_area():
    one = reduced(large=GRAPHITE, small=GRAPHITE | {RADIUS: 1.5e-6, AREA: 4 * 270_000})
    assert one.number(REACTION) == approx(0.8e-5)  # the geometric mean of 1 and 4, over their mean


def test_a_plateau_with_noise_and_wild_ends_gives_a_falling_curve():
    x = np.linspace(0, 1, 501)
    potential_v = np.r_[-3, np.random.default_rng(0).normal(0.1, 1e-3, 499), 5]
    one = reduced(flat=GRAPHITE | {"OCP [V]": {"x": x.tolist(), "y": potential_v.tolist()}}, silicon=SILICON)
    assert (np.diff(one.curve("OCP [V]", x)) <= 0).all()
    assert one.curve("OCP [V]", X[2:-1]) == approx(0.1, abs=0.002)


def test_what_is_given_by_phase_elsewhere_is_merged_and_stays_valid():
    document = blended(graphite=GRAPHITE, silicon=SILICON)
    document["Parameterisation"]["User-defined"] |= {
        f"Primary: {NEG} volume change": "0.1 * x",
        f"Secondary: {NEG} volume change": "3 * x",
        f"Secondary: {NEG} lithiation OCP [V]": HYSTERESIS[LITHIATION],
        f"Secondary: {NEG} delithiation OCP [V]": HYSTERESIS[DELITHIATION],
    }
    start, lost = f"Initial hysteresis state: {NEG}", f"LAM: {NEG}"
    document["State"] = {
        "Initial conditions": {start: {"graphite": 0, "silicon": -1}},
        "Degradation": {"LLI": 0, "LAM: Positive electrode": 0, lost: {"graphite": 0, "silicon": 0.2}},
    }
    assert_valid(document)
    one = as_one_material(document)
    assert_valid(one)
    assert one["State"]["Initial conditions"][start] == approx(-1)
    assert one["State"]["Degradation"][lost] == approx(0.05)
    strain = Values("", one["Parameterisation"]["User-defined"]).curve(f"{NEG} volume change", np.r_[0.25, 1])
    assert strain == approx([0.3, 0.39])
    assert LITHIATION in one["Parameterisation"][NEG]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"OCP [V]": "__import__('os').getpid()"}, "OCP .V. should be a number, an expression"),
        ({"OCP [V]": "x"}, "should fall"),
        ({LITHIATION: "1 - x"}, "both branches"),
        ({RADIUS: None}, "Particle radius"),
        ({DIFFUSIVITY: "1e-14 * (x - 0.5)"}, "above 0"),
        ({"Maximum stoichiometry": 0.05}, "below the maximum"),
    ],
)
def test_a_fault_names_its_phase(change, message):
    with pytest.raises(CellError, match=f"{NEG}: Particle: silicon: .*{message}"):
        reduced(graphite=GRAPHITE, silicon=SILICON | change)


@pytest.mark.parametrize("phases", [{}, {"graphite": 1}])
def test_a_blend_of_nothing_is_refused(phases):
    with pytest.raises(CellError, match="Particle should hold"):
        reduced(**phases)


def test_the_standards_blend_loads_as_the_cell_that_it_was_split_from(data):
    blend, single = (
        cell_from("", checked(as_one_material(json.loads((data / "bpx" / name).read_text()))))
        for name in ("nmc_pouch_cell_BPX_blended_electrode.json", "nmc_pouch_cell_BPX.json")
    )
    assert blend.lithium_ah == approx(single.lithium_ah, rel=1e-4)
    assert blend.pos.capacity_ah(1) == approx(single.pos.capacity_ah(1), rel=1e-4)
    assert blend.pos.potential_v == approx(single.pos.potential_v, abs=1e-4)
