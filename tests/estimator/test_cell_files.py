from pathlib import Path

import pytest
from pytest import approx

from estimator import AdaptiveObserver, CellError, ExpansionObserver, Model, Sample, load_cell
from estimator.cells.document import BUILTIN_FOLDER
from tests.support.cells import EXTRA, NEG, changed, saved
from tests.support.runs import constant_current


def voltage_v(cell):
    return Model(cell, 0.5).step(5, 60).voltage_v


@pytest.mark.parametrize("path", sorted(BUILTIN_FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_the_built_in_cells_are_valid_bpx(path):
    assert voltage_v(load_cell(path)) == voltage_v(load_cell(path.stem))


@pytest.mark.parametrize("name", ["nmc_pouch_cell_BPX", "nmc_pouch_cell_BPX_SPM", "lfp_18650_cell_BPX"])
@pytest.mark.parametrize("kind", [AdaptiveObserver, ExpansionObserver])
def test_an_old_file_with_no_expansion_works_on_voltage_and_says_so(data, name, kind):
    cell = load_cell(data / "bpx" / f"{name}.json")
    assert Model(cell, 1).health["capacity_ah"] == approx(cell.nominal_capacity_ah, rel=0.07)
    samples, truth = constant_current(cell, 0.98, -cell.nominal_capacity_ah, 3300, 10, zero_um=77)
    observer = kind(cell, soc=0.98)
    *_, estimate = map(observer.step, samples)
    assert (estimate.soc, estimate.expansion_model_um) == (approx(truth[-1].soc, abs=0.02), None)
    assert [event.code for event in observer.take_events()] == ["no_expansion_data"]


def test_a_file_that_calibrate_wrote_in_format_1_opens_with_the_same_cell():
    cell = load_cell(Path(__file__).parents[1] / "fixtures" / "cell-v1.json")
    state = Model(cell, 0.5).step(5, 60)
    assert (state.voltage_v, state.expansion_um) == approx((3.803606, 53.34653), rel=1e-5)  # as it gave then
    observer = AdaptiveObserver(cell)
    samples, truth = constant_current(cell, 0.95, -5, 3000, 20, ambient_c=5)
    *_, estimate = map(observer.step, samples)
    assert (estimate.soc, observer.take_events()) == (approx(truth[-1].soc, abs=0.01), [])


@pytest.mark.parametrize(
    ("section", "key", "value", "cause"),
    [
        (NEG, "OCP [V]", "exit(1)", "not arithmetic"),
        (NEG, "OCP [V]", "x.real", "not arithmetic"),
        (NEG, "OCP [V]", "9**9**9**9", "not finite"),
        (NEG, "OCP [V]", "(" * 5000 + "x", "not arithmetic"),
        (NEG, "OCP [V]", "-" * 9000 + "x", "not arithmetic"),
        (NEG, "OCP [V]", "x+" * 9000 + "x", "use a table"),
        ("User-defined", "Anything", "print(x)", "Anything: .* not arithmetic"),
        (NEG, "OCP [V]", 5, "no rising voltage"),
        (NEG, "OCP (lithiation) [V]", 0.1, "both branches or neither"),
        (NEG, "Thickness [m]", 62, "Thickness"),
        (NEG, "Porosity", float("nan"), "Porosity"),
        (NEG, "Thicknes [m]", 1, "Thicknes "),
        ("Cell", "Electrode area [m2]", 2050, "check the area"),
        ("User-defined", "Swellbench format version", 5, "upgrade"),
    ],
    ids=range(14),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, section, key, value, cause):
    with pytest.raises(CellError, match=cause):
        load_cell(saved(tmp_path, {section: {key: value}}))


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", '{"a": 1, "a": 2}', "[" * 100_000, '{"Header": {"BPX": 1}}'], ids=range(6)
)
def test_what_is_no_cell_file_is_refused(tmp_path, text):
    (tmp_path / "cell.json").write_text(text)
    with pytest.raises(CellError, match=r"cell\.json"):
        load_cell(tmp_path / "cell.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_reads_the_same(cell, tmp_path, encoding):
    path = saved(tmp_path)
    path.write_text(path.read_text().replace("University", "Université"), encoding=encoding)
    assert voltage_v(load_cell(path)) == voltage_v(cell)


def test_a_files_residuals_widen_the_deviations(cell, tmp_path):
    def deviations(cell):
        estimate = AdaptiveObserver(cell).step(Sample(0, 0, 4.1, 25, 0))
        return estimate.pos_surface_sd, estimate.anode_potential_v_sd

    assert deviations(changed(tmp_path, {EXTRA: {"Voltage residual [V]": 0.05}}))[0] > 2 * deviations(cell)[0]
    assert deviations(changed(tmp_path, {EXTRA: {"Anode potential error [V]": 0.1}}))[1] > 0.1


def test_an_expression_may_use_the_usual_functions(cell, tmp_path):
    own = changed(tmp_path, {EXTRA: {"Tab heating factor": "sqrt(x) + log(1 + x)"}})
    assert own.lithium_ah == cell.lithium_ah
