import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
# The first example of a property may compile a kernel, so there is no deadline.
settings.register_profile("drobas", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("drobas")


def pytest_runtest_setup(item):
    """ECOS is optional. A test that has it as a parameter is skipped without it."""
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else []
    if any(isinstance(value, str) and value == "ecos" for value in parameters):
        pytest.importorskip("ecos")
