import pytest

pytest.register_assert_rewrite("tests.servers", "tests.support", "tests.worlds")
