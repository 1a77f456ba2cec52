import tomllib
from pathlib import Path

import pytest

from hil.config.toml_file import read_toml
from hil.core.errors import InputError
from tests.support.commands import written

DOTS = "a." * 40_000 + "a"
BAD = {
    "dotted key": (f"x = 1\n{DOTS} = 1", "line 2: a key has over 32 dotted parts"),
    "quoted parts": ("\"a=\" . 'b#' . " * 17 + "a = 1", "over 32 dotted parts"),
    "table header": (f"[{DOTS}]", "over 32 dotted parts"),
    "array header": (f"[[{DOTS}]]", "over 32 dotted parts"),
    "inline key": (f"x = {{y = 1, {DOTS} = 1}}", "over 32 dotted parts"),
    "after long strings": (f"x = \"\"\"\n\\\"\"\"\"\" # '''\ny = '''\"''''\n{DOTS} = 1", "line 4: a key"),
    "inline tables": ("a = {" * 50_000, "over 200 deep"),
    "arrays": ("a = " + "[" * 201 + "]" * 201, "over 200 deep"),
    "dotted inline tables": ("a.a.a.a = {" * 51 + "}" * 51, "over 200 deep"),
    "open strings": ('"\\' * 100_000, "not valid TOML"),
    "size": ("#" * 1_000_001, "over 1000000 bytes"),
}


@pytest.mark.parametrize(("text", "cause"), BAD.values(), ids=BAD)
def test_a_file_past_a_limit_is_refused_by_that_limit(text, cause):
    with pytest.raises(InputError, match=f"^bench.toml.*{cause}"):
        read_toml(written(Path("bench.toml"), text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_dots_outside_keys_are_not_counted(encoding):
    dots = "ü." * 50
    lines = [f"# {dots}", f'"{dots}" = "\\"{dots}"', f"b = '{dots}'", f'c = """\n"{dots}"""']
    lines += [f"d = '''\n'{dots}'''", f"e = {[0.5] * 50}", "a." * 31 + "a = 1.5"]
    Path("bench.toml").write_text("\n".join(lines), encoding=encoding, newline="\r\n")
    assert read_toml(Path("bench.toml")) == tomllib.loads("\n".join(lines))


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        read_toml(Path("absent.toml"))
