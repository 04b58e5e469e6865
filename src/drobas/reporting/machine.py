"""The hardware and versions that a comparison ran on. Nothing here identifies the machine."""

import json
import os
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from drobas._version import __version__
from drobas.backends.cores import core_count
from drobas.errors import InputError
from drobas.reporting.text import printable

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "ecos", "scs", "mosek")


def describe_machine() -> dict[str, str]:
    """Labelled facts, in the order that a report shows them."""
    versions = [f"Python {platform.python_version()}", f"drobas {__version__}"]
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    facts = {
        "Date": f"{datetime.now(UTC):%Y-%m-%d}",
        "Processor": f"{_processor()}, {core_count()} cores available",
        "System": f"{platform.system()} on {platform.machine()}",
        "Threads": "1 for each solver, and one solver at a time",
        "Versions": ", ".join(versions),
    }
    if hasattr(os, "getloadavg"):
        facts["Load average at the start"] = f"{os.getloadavg()[0]:.2f}"
    return facts


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def read_machine(path: Path) -> dict[str, str]:
    """What `describe_machine` returned, from its JSON file."""
    try:
        facts = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        facts = None
    if not (isinstance(facts, dict) and all(isinstance(fact, str) for fact in facts.values())):
        raise InputError(
            f"{path.name} is not the JSON object of texts that `drobas compare` wrote. "
            "Restore it, or remove it to redraw without the hardware."
        )
    return {printable(name): printable(fact) for name, fact in facts.items()}
