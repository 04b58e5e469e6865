import pytest

from drobas.reading import Layout, ReadOptions, read_histories


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Write text or bytes to a file whose name says nothing about its format."""
    path = tmp_path_factory.mktemp("data") / "input"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def read(save):
    def read(content, **flags):
        layout = {name: flags.pop(name) for name in Layout.__annotations__ if name in flags}
        source = save(content) if isinstance(content, str | bytes) else content
        return read_histories(source, Layout(**layout), ReadOptions(**flags))

    return read


@pytest.fixture(scope="session")
def demand(read):
    """Read as {item: values}."""

    def demand(content, **flags):
        histories = read(content, **flags)
        return {name: histories.series(at).tolist() for at, name in enumerate(histories.items)}

    return demand
