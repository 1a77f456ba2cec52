"""The commands and snippets of the README and the tutorial run as they are written."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from tests.support.brokers import wait_until
from tests.support.commands import ROOT, started, swellbench
from tests.support.headlines import HEADLINES, stated
from tests.support.needs import require

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True) for line in lines if "pip install" not in line]


def python(*arguments):
    with started(program=arguments) as process:
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return output


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tutorial_finds_the_truth_that_it_states():
    printed = "".join(swellbench(*words[1:]).stdout for words in commands("docs/tutorial.md"))
    shown = blocks("docs/tutorial.md", "text")[0].splitlines()
    assert [line in printed for line in (shown[0], shown[-1])] == [True, True]
    last = pd.read_csv("estimates.csv").iloc[-1]
    for name, truth in (("lli", 0.085), ("lam_neg", 0.057), ("lam_pos", 0.029)):
        assert last[name] == approx(truth, abs=2 * last[f"{name}_sd"])
    assert "card notice" not in Path("ageing.html").read_text("utf-8")
    assert f"{last['capacity_ah']:.6f}"[:4] in python("-c", "".join(blocks("docs/tutorial.md", "python")))
    assert Path("differential-voltage.png").stat().st_size


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_readme_runs_with_our_own_broker_and_emulated_instruments(mosquitto):
    require(shutil.which("mosquitto_sub"), "mosquitto_sub is not installed")
    shutil.copytree(ROOT / "examples", "examples")
    broker, port = ("--broker", mosquitto.url), str(mosquitto.port)
    for program, *words in commands("README.md"):
        if program == "mosquitto_sub":
            with started("run", *broker, quiet=True):
                assert subprocess.check_output([program, *words, "-p", port, "-C", "1"]).startswith(
                    b"swellbench/sim/"
                )
        elif words[0].endswith("subscribe.py"):
            with started("run", *broker, quiet=True), started("127.0.0.1", port, program=words) as subscriber:
                assert "SOC" in subscriber.stdout.readline()
        elif words[0] == "-c":
            python("-W", "ignore:The cell swelled", *words)
            assert Path("plating.png").stat().st_size > 10_000
        elif program == "python":
            assert python(*words)
        elif words[0] == "watch":
            Path(words[1]).write_bytes(Path("new-cell.csv").read_bytes())
            with mosquitto.subscriber() as subscriber, started(*words, *broker, quiet=True):
                wait_until(lambda subscriber=subscriber: subscriber.on("watch/cell1/estimate"))
        elif words[0] == "check":
            Path(words[1]).unlink()
            with started("emulate", "--config", words[1], "--cycler=arbin", "--gauge=keyence") as emulator:
                assert "Emulating" in emulator.stdout.readline()
                swellbench(*words, *broker)
        else:
            swellbench(*words, *(*broker, "--speed", "max") * (words[0] == "run"))
    assert "capacity_ah" in python("-c", "".join(blocks("README.md", "python")))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        assert page.name == "README.md" or page.relative_to(ROOT).as_posix() in PAGES[0].read_text("utf-8")
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors_of(target), (page.name, name, anchor)


@pytest.mark.parametrize(("headline", "page", "source"), HEADLINES.values(), ids=HEADLINES)
def test_each_headline_figure_is_the_one_on_its_page(headline, page, source):
    assert stated(headline) == stated(source, f"docs/explanation/{page}.md")


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 28_000
