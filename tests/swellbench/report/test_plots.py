from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import swellbench
from swellbench.analysis.differential import SlowStep
from swellbench.plots.catalogue import PLOTS
from tests.support.caveats import charge, log_of
from tests.support.commands import report_text


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """The sample's last two cycles, at 1C and at C/5."""
    whole = swellbench.read_log(swellbench.copy_samples(tmp_path_factory.mktemp("samples"))[1])
    return whole[whole["Test Time / s"] > 476_500]


@pytest.fixture(scope="module")
def analysis(table):
    return swellbench.analyse(table)


def test_every_plot_is_drawn_and_saved_alone_and_beside_another(analysis):
    for kind in PLOTS:
        assert swellbench.plot(kind, analysis).axes[0].has_data()
    figure = swellbench.plot("voltage", [analysis.titled("$a$"), analysis.titled("_b")], path="both.svg")
    assert len(figure.legends[0].get_texts()) == 4
    assert "<svg" in Path("both.svg").read_text("utf-8")


def test_the_cycle_table_and_the_windows_have_the_simulators_truth(analysis):
    last = swellbench.cycles(analysis).iloc[-1]
    assert (last["capacity_ah"], last["lli"]) == (approx(4.5375, rel=0.01), approx(0.0854, abs=0.01))
    for axes in swellbench.plot("electrodes", analysis).axes:
        widths_ah = {line.get_label(): np.ptp(line.get_xdata()) for line in axes.lines}
        assert (widths_ah["new"], widths_ah["now"]) == approx((4.969, 4.5375), rel=0.01)


def test_two_cells_of_one_name_each_have_their_own_new_state(analysis):
    other = replace(
        analysis, title="b", cell=replace(analysis.cell, lithium_ah=0.9 * analysis.cell.lithium_ah)
    )
    legend = swellbench.plot("electrodes", [analysis.titled("a"), other, analysis.titled("c")]).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["a, new", "b, new", "a", "b", "c"]


def test_a_notebook_can_show_a_plot_without_pyplot(analysis):
    assert swellbench.plot("voltage", analysis)._repr_png_().startswith(b"\x89PNG")


def test_only_a_slow_step_is_differentiated(analysis, cell):
    (line,) = swellbench.plot("incremental_capacity", analysis).axes[0].lines
    assert line.get_label() == "cycle 2"
    assert np.trapezoid(line.get_ydata(), line.get_xdata()) == approx(4.3, abs=0.2)
    with pytest.raises(swellbench.InputError, match="at most C/3"):
        swellbench.plot("differential_voltage", log_of(charge(cell)))


def test_the_differential_curves_of_a_known_curve():
    charge_ah = np.linspace(0, 4, 500)
    noise = np.random.default_rng(0).normal(0, 1, 500)
    step = SlowStep(4, charge_ah, 3 + 0.2 * charge_ah + 0.02 * charge_ah**2, 30 * charge_ah + 0.2 * noise)
    x_ah, slope = step.differential_voltage()
    assert slope == approx(0.2 + 0.04 * x_ah, rel=0.01)
    assert step.differential_expansion()[1] == approx(30, rel=0.05)
    x_v, density = step.incremental_capacity()
    assert np.interp(3.48, x_v, density) == approx(1 / 0.28, rel=0.02)


def test_a_report_compares_logs_and_writes_their_cycles_with_names_as_text(table):
    table.to_csv("=first.csv", index=False)
    table[table["Test Time / s"] > 490_000].to_csv("&amp;.csv", index=False)
    text = report_text("=first.csv", "&amp;.csv", "--cycles", "cycles.csv")
    assert text.index("How they compare") < text.index("&amp;.csv 4.5") < text.index("Each test")
    assert pd.read_csv("cycles.csv")["source"].tolist() == ["'=first.csv", "'=first.csv", "&amp;.csv"]
