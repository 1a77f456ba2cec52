"""`swellbench init`"""

import re
from argparse import Namespace
from pathlib import Path

from drivers.roles import SIMULATED
from hil.core.caveats import made_up_readings
from hil.core.errors import InputError
from swellbench.options.instruments import chosen_drivers

_TEMPLATE = Path(__file__).with_name("bench_template.toml")
_LOAD_CELL_KEYS = {"force": ("n_per_v = 500 ", "N"), "pressure": ("pa_per_v = 1e5", "kPa")}


def main(arguments: Namespace) -> None:
    path: Path = arguments.config or Path("bench.toml")
    drivers = chosen_drivers(arguments, simulated_too=True)
    text = config_text(drivers, arguments.measures)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    print(f"Wrote {path}. Put in your instruments' addresses, then: swellbench check {path}")
    if drivers["cycler"] != SIMULATED:
        print(
            "Its cell file, umich-5ah, fits no other type of cell. Make yours from a log of a cycle:\n"
            "  swellbench calibrate LOG --out my-cell.json"
        )
    if warning := made_up_readings(drivers):
        print(f"WARNING {warning}.")


def config_text(drivers: dict[str, str], measures: str = "thickness") -> str:
    """The template has a block for every driver. All but the chosen ones become comments."""
    blocks = _TEMPLATE.read_text(encoding="utf-8").split("\n\n")
    for index, block in enumerate(blocks):
        found = re.search(r'^\[channels\.cell1\.(\w+)\]\ndriver = "(\w+)"', block, re.MULTILINE)
        if found and drivers.get(found[1]) != found[2]:
            blocks[index] = re.sub(r"^(?!#|$)", "# ", block, flags=re.MULTILINE)
        elif found and found[1] == "gauge" and measures != "thickness":
            blocks[index] = _for_a_load_cell(block, measures)
    return "\n\n".join(blocks)


def _for_a_load_cell(block: str, measures: str) -> str:
    key, unit = _LOAD_CELL_KEYS[measures]
    block = re.sub(r"^um_per_v = 100", key, block, flags=re.MULTILINE)
    block = re.sub(r"^unit = .*", f'unit = "{unit}"  # unless it prints its unit', block, flags=re.MULTILINE)
    return f'{block}\nmeasures = "{measures}"'
