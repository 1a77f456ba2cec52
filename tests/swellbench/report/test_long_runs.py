from pathlib import Path

import numpy as np

from hil.charts import blocks
from hil.recording.reader import Run
from tests.support.recordings import AGED, run


def whole():
    with Run(Path("run")) as opened:
        parts = list(blocks.recorded_blocks(opened.channel(None)))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def test_strides_do_not_change_what_is_sharp(monkeypatch):
    run("--duration", 600, cell1=AGED)
    exact = whole()
    monkeypatch.setattr(blocks, "_ROWS", 100)
    monkeypatch.setattr(blocks, "_MOST_SMOOTH_ROWS", 100)
    strided = whole()
    for name in ("voltage_v", "anode_potential_v", "quality", "capacity_ah"):
        np.testing.assert_equal(strided[name], exact[name])
    np.testing.assert_equal(strided["soc"][100:114], exact["soc"][[100, 107]].repeat(7))
    np.testing.assert_equal(strided["true_soc"][-100:], exact["true_soc"][-100:])
