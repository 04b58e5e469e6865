"""Studies that a TOML file describes: a grid of solves, saved in chunks and safe to resume."""

from drobas.study.runner import run_study

__all__ = ["run_study"]
