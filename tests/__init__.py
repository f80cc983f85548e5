import pytest

pytest.register_assert_rewrite("tests.generators", "tests.servers", "tests.support")
