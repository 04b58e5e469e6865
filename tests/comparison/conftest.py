import pytest

from drobas import backends


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """Backends that a test registers end with it, and those of other tests stay out."""
    monkeypatch.setattr(backends, "_registered", {})
