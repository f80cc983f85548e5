import gc
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from casestudy import endpoints
from casestudy.generator import generate
from tests import databases, servers

EXAMPLES = 11 if os.environ.get("CI") else 10

# RPS_EXAMPLES=2000 with --hypothesis-seed=N searches further than the fixed examples of an ordinary
# run.
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("RPS_EXAMPLES", EXAMPLES)),
    derandomize="RPS_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """As the command does, for the collector would scan every test again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def oxigraphs():
    with endpoints.oxigraph() as (one, _), endpoints.oxigraph() as (other, _):
        yield servers.Oxigraph(one), servers.Oxigraph(other)


@pytest.fixture(scope="session")
def virtuoso():
    with servers.virtuoso() as server:
        yield server


@pytest.fixture(scope="session")
def jena():
    with servers.jena() as server:
        yield server


@pytest.fixture(scope="session")
def qlever(oxigraphs):
    with servers.like_qlever(oxigraphs[1]) as server:
        yield server


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """The folder of the case study."""
    return generate(tmp_path_factory.mktemp("study")).parent


@pytest.fixture(scope="session")
def postgresql():
    with databases.postgresql() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    with databases.mariadb() as server:
        yield server


@pytest.fixture
def sqlite(tmp_path):
    return databases.InFiles("sqlite", tmp_path)


@pytest.fixture
def duckdb(tmp_path):
    return databases.InFiles("duckdb", tmp_path)


@pytest.fixture
def kind(request, tmp_path, monkeypatch):
    """The kind of database that the test's parameter names. The test runs in a new folder."""
    monkeypatch.chdir(tmp_path)
    return request.getfixturevalue(request.param)
