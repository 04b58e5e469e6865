from importlib.util import find_spec

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
# The first example of a property may compile a kernel, so there is no deadline.
settings.register_profile("drobas", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("drobas")


def pytest_runtest_setup(item):
    """ECOS is optional. A test needs it if it has the mark `ecos`, or "ecos" as a parameter."""
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else []
    is_named = any(isinstance(value, str) and value == "ecos" for value in parameters)
    if (is_named or item.get_closest_marker("ecos")) and not find_spec("ecos"):
        pytest.skip("ecos is not installed")
