"""Against cells whose health is known, and that share no curve with ours. Most are measured."""

import pytest

from benchmarks.estimates import measured, strangers
from benchmarks.harness.data import FOLDER
from benchmarks.model import power_cell
from tests.support.headlines import assert_within_the_headline


def missed(rows):
    rows = list(rows)
    assert rows
    return [row for row in rows if not row.met]


def test_the_built_in_cell_finds_the_health_of_a_worn_out_one(data):
    rows = list(measured.umich())
    # The last capacity's deviation is a little over its aim, as the manual says.
    assert {(row.case, row.quantity) for row in missed(rows)} <= {("cycle 424", "`capacity_ah`")}
    capacity_ah, sd_ah = map(float, rows[8].estimate.split(" ± "))
    assert abs(capacity_ah - 3.94) < min(0.06 * 3.94, 2 * sd_ah) < sd_ah < 0.08 * 3.94


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_cell_that_cools_is_not_taken_to_age(data):
    assert missed(measured.polito()) == []


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_silicon_cells_capacity_is_followed_as_it_ages(data):
    rows = list(measured.p45b())
    assert missed(rows) == []
    for row in rows[:-1]:
        error = float(row.estimate.split()[0]) / float(row.truth) - 1
        assert_within_the_headline("silicon capacity", 100 * error)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_an_18650_is_followed_through_its_whole_life(data):
    rows = list(measured.samsung30q())
    assert missed(rows) == []
    assert_within_the_headline("life's capacity", float(rows[0].estimate))


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_anode_is_near_a_reference_electrode_that_nothing_has_seen(data):
    error, cover = measured.three_electrode()
    assert_within_the_headline("reference", float(error.estimate))
    assert cover.met


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_half_cells_give_the_three_losses_of_a_silicon_cell(data):
    rows = [row for row in measured.p45b_with_half_cells() if "capacity" not in row.quantity]
    # The last loss of negative material is at the edge of its aim, as the manual says.
    assert {(row.case, row.quantity) for row in missed(rows)} <= {("800 cycles", "`lam_neg`, %")}
    assert max(abs(float(row.estimate.split()[0]) - float(row.truth)) for row in rows) < 2.2


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", ["lco", "lfp", "nmc811"])
def test_the_deviations_hold_on_a_simulated_stranger_from_its_logs_alone(simulated, name):
    folder = simulated / "strangers" / name
    worst = strangers.worst(strangers.calibrated(folder, half_cells=False, reference=False).cell, folder)
    assert worst["covered"] >= strangers.LEAST_COVERED_PERCENT
    assert worst["loss_sds"] <= strangers.MOST_LOSS_SDS
    if simulated == FOLDER:  # the headlines are of the whole runs
        assert_within_the_headline("nmc811 capacity" if name == "nmc811" else "capacity", worst["capacity"])
        for figure in ("anode", "anode_cool"):
            assert_within_the_headline(figure, worst[figure])


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_model_predicts_other_charges_of_a_power_cell_that_heats_itself(data):
    for name in ("2c_35degc", "5c_50degc", "6c_10degc"):
        voltage_mv, temperature_k = power_cell.errors(power_cell.power_cell(), name)
        assert voltage_mv < 25
        assert temperature_k < 2
