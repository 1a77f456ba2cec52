"""The simulated cell's metal."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.data import column
from estimator import Ageing, CellError, Model
from tests.support.cells import EXTRA, changed


def charged(cell, current_a, step_s=5, *, plates=True, minutes=25):
    """The model, and its states in a cold charge and in an hour of rest."""
    cell = replace(cell, plating=replace(cell.plating, is_on=plates))
    model = Model(cell, 0.2, ambient_c=0, ageing=Ageing(neg_kinetics=0.6))
    return model, *(
        [model.step(a, step_s) for _ in range(s // step_s)] for a, s in ((current_a, 60 * minutes), (0, 3600))
    )


def test_no_metal_forms_above_0_v_or_in_a_cell_whose_file_has_none(cell):
    assert charged(cell, 1)[1:] == charged(cell, 1, plates=False)[1:]
    assert not cell.plating.is_on


def test_metal_holds_the_anode_near_0_v_and_takes_room(cell):
    plated, plain = (charged(cell, 7, plates=plates)[1][-1] for plates in (True, False))
    assert plain.anode_potential_v < 1.3 * plated.anode_potential_v < 0 == plain.plated_ah
    assert plated.expansion_um - plain.expansion_um > 2 * cell.graphite_um_per_ah[1] * plated.plated_ah > 10


def test_it_strips_on_a_plateau_and_what_dies_is_lost_lithium(cell):
    (model, _, rest), (plain, _, plain_rest) = (charged(cell, 7, plates=plates) for plates in (True, False))
    is_left = column(rest, "plated_ah") > 0.05
    assert (column(rest, "voltage_v") - column(plain_rest, "voltage_v"))[is_left].min() > 0.02
    assert (is_left.sum() > 60, rest[-1].plated_ah) == (True, 0)
    lost_ah = plain.health["lithium_ah"] - model.health["lithium_ah"]
    assert lost_ah == approx(model.dead_ah) == approx(model.health["lli"] * cell.cyclable_ah)
    missing_ah = (plain_rest[-1].neg_average - rest[-1].neg_average) * model.health["neg_capacity_ah"]
    assert missing_ah == approx(lost_ah, abs=1e-3)
    assert lost_ah > 0.01


def test_the_metal_hardly_depends_on_the_step(cell):
    peaks_ah = [charged(cell, 7, step_s)[1][-1].plated_ah for step_s in (1, 60)]
    assert peaks_ah[0] == approx(peaks_ah[1], rel=0.02)


def test_a_full_graphite_plates_the_whole_current_steadily(cell):
    cell = replace(cell, plating=replace(cell.plating, is_on=True, dying_s=1e9))
    model = Model(cell, 0.7, ageing=Ageing(lam_neg=0.35))
    plated_ah = column([model.step(3, 5) for _ in range(400)], "plated_ah")
    assert np.diff(plated_ah)[-40:] * 720 == approx(3, rel=0.1)


def test_a_cell_file_with_a_plating_resistance_plates(tmp_path):
    own = changed(tmp_path, {EXTRA: {"Plating resistance [Ohm]": 0.02, "Dead lithium time [s]": 900}}).plating
    assert (own.is_on, own.resistance_ohm, own.dying_s) == (True, 0.02, 900)
    with pytest.raises(CellError, match="Plating resistance"):
        changed(tmp_path, {EXTRA: {"Plating resistance [Ohm]": -1}})
