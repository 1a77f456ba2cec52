"""The built-in cell's file, with changes."""

import json

from estimator import load_cell
from estimator.cells.document import read_document

NEG, POS, EXTRA = "Negative electrode", "Positive electrode", "User-defined"


def saved(folder, changes=None):
    """`changes` has the new keys of each section."""
    document, path = read_document("umich-5ah"), folder / "cell.json"
    for section, values in (changes or {}).items():
        document["Parameterisation"][section] |= values
    path.write_text(json.dumps(document), encoding="utf-8")
    return path


def coin_cell(folder):
    """Of 5 mAh."""
    sizes = {"Electrode area [m2]": 0.000205, "Nominal cell capacity [A.h]": 0.005}
    return saved(folder, {"Cell": sizes | {"External surface area [m2]": 2.554e-5, "Volume [m3]": 6e-8}})


def changed(folder, changes):
    return load_cell(saved(folder, changes))


def branches(side, half_gap_v):
    middle = read_document("umich-5ah")["Parameterisation"][side]["OCP [V]"]
    return {
        "OCP (lithiation) [V]": f"{middle} - {half_gap_v}",
        "OCP (delithiation) [V]": f"{middle} + {half_gap_v}",
    }
