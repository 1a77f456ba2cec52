"""Finds a class that a user has written. A config can name an installed class and nothing else."""

import importlib
import re
import sys

IMPORT_PATH = re.compile(r"((?:[A-Za-z]\w*\.)*[A-Za-z]\w*)[:.]([A-Za-z]\w*)", re.ASCII)


def own_class(path: str, what: str) -> type:
    """ValueError says why not. The caller checks its kind before it makes one."""
    module, name = re.split(r"[:.](?=\w+$)", path)
    if module.partition(".")[0] in sys.stdlib_module_names:
        raise ValueError(f"{module} is part of Python, and holds no {what}")
    try:
        kind = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot load {path} ({error}); install its module, or add its folder to PYTHONPATH"
        ) from error
    return kind if isinstance(kind, type) else type(None)
