"""Every public name has true types, a docstring, and an example that prints what it says."""

import doctest
import functools
import inspect
import re
import shutil
import typing
from pathlib import Path

import pytest
from matplotlib import pyplot

import drobas
from drobas import backends

ROOT = Path(__file__).parent.parent


def public_members(cls):
    """The methods and properties that drobas defines for a class, by where they are defined."""
    for owner in cls.__mro__:
        for name, member in vars(owner).items():
            function = function_of(member)
            if function and not name.startswith("_") and owner.__module__.startswith("drobas."):
                yield f"{owner.__name__}.{name}", function


def function_of(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, functools.cached_property):
        return member.func
    if isinstance(member, classmethod | staticmethod):
        return member.__func__
    return member if inspect.isfunction(member) else None


NAMES = {name: getattr(drobas, name) for name in drobas.__all__ if name != "__version__"}
CLASSES = [value for value in NAMES.values() if inspect.isclass(value)]
MEMBERS = {name: function for cls in CLASSES for name, function in public_members(cls)}
PUBLIC = NAMES | MEMBERS


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(backends, "_registered", dict(backends._registered))
    # The namespace is empty, as it is for a reader who pastes the example.
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"__name__": "example"}, name, None, 0
    )
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    result = runner.run(example, out=report.append)
    pyplot.close("all")
    assert result.attempted and not result.failed, "".join(report)


@pytest.mark.parametrize("name", NAMES)
def test_each_name_has_an_example(name):
    assert re.search(r"Examples:\n.*>>> ", NAMES[name].__doc__ or "", re.DOTALL)


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isfunction(NAMES[name])])
def test_each_function_says_what_it_returns_and_raises(name):
    function = NAMES[name]
    assert "Raises:" in function.__doc__
    assert "Returns:" in function.__doc__ or function.__annotations__["return"] in (None, "None")


@pytest.mark.parametrize("name", MEMBERS)
def test_each_method_has_an_example_and_each_property_a_description(name):
    """An override may leave both to the member that it overrides."""
    owner, member = name.split(".")
    cls = next(base for cls in CLASSES for base in cls.__mro__ if base.__name__ == owner)
    versions = [vars(base)[member] for base in cls.__mro__ if member in vars(base)]
    docstrings = "".join(version.__doc__ or "" for version in versions)
    is_property = isinstance(versions[0], property | functools.cached_property)
    assert docstrings if is_property else ">>> " in docstrings


@pytest.mark.parametrize("name", PUBLIC)
def test_no_signature_says_any(name):
    value = PUBLIC[name]
    annotations = dict(inspect.get_annotations(value))
    if inspect.isclass(value):
        annotations |= getattr(value.__init__, "__annotations__", {})
    vague = [
        field
        for field, annotation in annotations.items()
        if not field.startswith("_") and mentions_any(annotation)
    ]
    assert not vague


def mentions_any(annotation):
    if isinstance(annotation, list | tuple):
        return any(map(mentions_any, annotation))
    if isinstance(annotation, str | typing.ForwardRef):
        return re.search(r"\bAny\b", str(annotation)) is not None
    # NumPy's own aliases use `Any` for an array's shape.
    if getattr(annotation, "__module__", "").startswith("numpy"):
        return False
    return annotation is typing.Any or mentions_any(typing.get_args(annotation))
