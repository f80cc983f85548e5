import os

import pytest
from hypothesis import HealthCheck, Phase, settings

pytest.register_assert_rewrite("tests.generators", "tests.support")

# RPS_EXAMPLES=2000 with --hypothesis-seed=N searches further than the fixed examples of an ordinary run.
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("RPS_EXAMPLES", 40)),
    derandomize="RPS_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
