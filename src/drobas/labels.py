"""Matching pandas labels, so that the order of columns never decides an answer."""

from collections.abc import Hashable
from typing import TypeAlias

from drobas.arrays import Array
from drobas.errors import InputError

Labels: TypeAlias = tuple[Hashable, ...]
_MOST_SHOWN = 6


def labels_of(values: object, axis: int = -1) -> Labels | None:
    """The labels along one axis of a Series or DataFrame. Anything else has none."""
    axes = getattr(values, "axes", None)
    return tuple(axes[axis]) if isinstance(axes, list) else None


def columns_of(values: object) -> Labels | None:
    return labels_of(values) if hasattr(values, "columns") else None


def positions_of(
    wanted: Labels | None, given: Labels | None, name: str, other: str
) -> list[int] | None:
    """Where each wanted label is among those given, or None if they match by position.

    `name` is what has the given labels, and `other` what has the wanted ones. The 0, 1, 2, ... that
    pandas gives by default match any other labels by position.
    """
    if wanted is None or given is None or wanted == given:
        return None
    place = {label: position for position, label in enumerate(given)}
    if len(place) == len(given) == len(wanted) and place.keys() == set(wanted):
        return [place[label] for label in wanted]
    if any(labels == tuple(range(len(labels))) for labels in (wanted, given)):
        return None
    raise InputError(
        f"The labels of {name} ({shown(given)}) do not match those of {other} ({shown(wanted)}) "
        "one to one. Give both the same labels, or use .to_numpy() to match by position."
    )


def aligned(
    array: Array, wanted: Labels | None, given: Labels | None, name: str, other: str, axis: int = -1
) -> Array:
    """`array`, whose entries along `axis` have the given labels, in the order of the wanted."""
    positions = positions_of(wanted, given, name, other)
    return array if positions is None else array.take(positions, axis)


def shown(labels: Labels) -> str:
    rest = ", ..." if len(labels) > _MOST_SHOWN else ""
    return ", ".join(map(repr, labels[:_MOST_SHOWN])) + rest
