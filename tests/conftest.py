import gzip
import os

# The tests run side by side already, and a pool of threads in each would only fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from benchmarks.cells.thinned_runs import COPIES
from benchmarks.harness.data import FOLDER
from estimator import load_cell
from hil.config.observer import ObserverSettings
from tests.support.brokers import Mosquitto

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels once, and not in every worker."""
    if not hasattr(config, "workerinput"):
        for name in ("adaptive", "expansion"):
            ObserverSettings(name=name).warm_up(load_cell())


@pytest.fixture(scope="session")
def cell():
    return load_cell()


@pytest.fixture(scope="session")
def data():
    if not FOLDER.is_dir():
        pytest.skip("the data folder is missing; set SWELLBENCH_DATA")
    return FOLDER


@pytest.fixture(scope="session")
def thinned_copies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("thinned")
    for path in COPIES.rglob("*.gz"):
        if (name := path.relative_to(COPIES)).parts[0] != "field":
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    return folder


@pytest.fixture(scope="session")
def simulated(request):
    """The folder of our own simulated runs, which are whole if the data folder is there."""
    return FOLDER if FOLDER.is_dir() else request.getfixturevalue("thinned_copies")


@pytest.fixture(scope="session")
def field():
    return COPIES / "field"


@pytest.fixture
def mosquitto():
    with Mosquitto() as broker:
        yield broker


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    """`run` records in the folder that it is started from."""
    monkeypatch.chdir(tmp_path)
