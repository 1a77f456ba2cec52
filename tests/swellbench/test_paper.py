import json

import pytest
from matplotlib.image import imread

from swellbench.cli import main


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_table_one_is_reproduced_beside_the_papers_figures_and_plots(capsys, tmp_path, monkeypatch):
    assert main(["paper", "--json"]) == 0
    table = json.loads(capsys.readouterr().out)
    for case in ("fresh", "window"):
        assert len(table[case]["expansion"]) == 4
        assert max(table[case]["expansion"].values()) <= 0.8
    assert 7 <= table["window"]["voltage"]["neg_surface"] <= 12
    for observer in ("expansion", "voltage"):
        assert table["active_material"][observer]["neg_surface"] > 3
    for case in table.values():
        assert max(case["adaptive"].values()) < 2
        assert max(case["adaptive_after_cycle"].values()) < 0.3

    monkeypatch.setattr("swellbench.commands.paper.table", lambda: table)  # once is enough
    assert main(["paper", "--plot", str(tmp_path / "paper.png")]) == 0
    assert "(11.6)" in capsys.readouterr().out
    assert imread(tmp_path / "paper.png").std() > 0.05
