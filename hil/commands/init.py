"""`swellbench init`"""

import re
from argparse import Namespace
from pathlib import Path

from hil.errors import InputError
from hil.roles import chosen_drivers

_TEMPLATE = Path(__file__).parents[1] / "bench_template.toml"


def main(arguments: Namespace) -> None:
    path: Path = arguments.config or Path("bench.toml")
    text = config_text(chosen_drivers(arguments, simulated_too=True))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    print(f"Wrote {path}. Put in your instruments' addresses, then: swellbench check {path}")


def config_text(drivers: dict[str, str]) -> str:
    """The template has a block for every driver. All but the chosen ones become comments."""
    blocks = _TEMPLATE.read_text(encoding="utf-8").split("\n\n")
    for index, block in enumerate(blocks):
        found = re.search(r'^\[channels\.cell1\.(\w+)\]\ndriver = "(\w+)"', block, re.MULTILINE)
        if found and drivers.get(found[1]) != found[2]:
            blocks[index] = re.sub(r"^(?!#|$)", "# ", block, flags=re.MULTILINE)
    return "\n\n".join(blocks)
