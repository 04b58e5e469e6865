"""The versions of what a study's numbers depend on."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from drobas._version import __version__
from drobas.study.study import Study


def library_versions(study: Study) -> dict[str, str]:
    libraries = ["numpy", "scipy", "numba"]
    if outside := sorted({curve.backend for curve in study.curves if not curve.is_compiled}):
        libraries += ["cvxpy", *outside]
    found = {name: _installed(name) for name in libraries}
    own = {"drobas": __version__, "python": platform.python_version()}
    return own | {name: release for name, release in found.items() if release}


@cache
def _installed(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:  # A backend that a user registered.
        return None
