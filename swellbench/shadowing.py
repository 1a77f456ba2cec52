"""Our packages have common names, so a user's own file can hide one."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("drivers", "estimator", "hil", "sim_backends")


def refuse_shadowed_packages() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        spec = find_spec(name)
        if not (spec and spec.origin) or Path(spec.origin).resolve().parent == home / name:
            continue
        message = (
            f"{spec.origin} hides swellbench's own package {name!r}; rename it, or work in another folder"
        )
        started = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1]
        if (started[-2:-1] == ["-m"] and started[-1] in ("hil", "swellbench")) or Path(
            sys.argv[0]
        ).stem == "swellbench":
            print(f"swellbench: {message}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(message)
