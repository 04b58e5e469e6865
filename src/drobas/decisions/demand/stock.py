"""The items of a demand file, each with its history and its newsvendor problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple, TypedDict

import numpy as np

from drobas.checks import as_number, unknown_name
from drobas.decisions.alerts import warn_of_first
from drobas.errors import InputError, options_prefixed
from drobas.problems import Newsvendor
from drobas.reading import (
    Histories,
    ItemCosts,
    Layout,
    ReadOptions,
    Source,
    read_costs,
    read_histories,
)
from drobas.reading.wording import quoted

_COST_FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_row")


class FileFormat(TypedDict, total=False):
    """The fields of `ReadOptions`, for the demand file and then for the cost file."""

    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    header_row: int | None
    costs_sheet: str | None
    costs_encoding: str | None
    costs_delimiter: str | None
    costs_decimal: str | None
    costs_header_row: int | None


class Terms(NamedTuple):
    """Costs and bounds for all items. A value in the table `costs` comes first for its item."""

    holding: float | None
    backorder: float | None
    costs: Source | None
    lower: float
    upper: float
    integer: bool


@dataclass(frozen=True, eq=False)
class Stock:
    histories: Histories
    problems: Mapping[int, Newsvendor]
    """For each item that has values and costs."""
    unusable: Mapping[int, str]
    """The cause, for each other item."""
    notes: Sequence[str]

    def report_unusable(self, causes: Mapping[int, str], advice: str = "") -> None:
        """Warn of the items left out, or raise InputError if that is all of them."""
        names = self.histories.items
        if len(causes) == len(names):
            item = min(causes.keys() & self.problems.keys() or causes)
            opening = f"No item can be solved. The first, {quoted(names[item])}: "
            raise InputError(opening * (len(set(causes.values())) > 1) + causes[item])
        messages = [f"Left out {quoted(names[item])}: {causes[item]}" for item in sorted(causes)]
        warn_of_first(messages, advice)


def load_stock(demand: Source, layout: Layout, terms: Terms, file_format: FileFormat) -> Stock:
    for name in file_format.keys() - FileFormat.__annotations__.keys():
        raise unknown_name("file option", name, FileFormat.__annotations__)
    defaults = _checked_defaults(terms)
    histories = read_histories(demand, layout, _read_options(file_format))
    notes, unusable = list(histories.notes), dict(histories.unusable)
    item_terms = np.tile(defaults, (len(histories), 1))
    if terms.costs is not None:
        costs = _read_cost_file(terms.costs, histories, file_format)
        notes += [f"Costs: {note}" for note in costs.notes]
        given = np.column_stack([costs.holding, costs.backorder, costs.lower, costs.upper])
        item_terms = np.where(np.isnan(given), item_terms, given)

    problem_for = cache(Newsvendor)
    problems = {}
    for item, (holding, backorder, *bounds) in enumerate(item_terms.tolist()):
        if item in unusable:
            continue
        if math.isnan(holding + backorder):
            lacking = "holding" if math.isnan(holding) else "backorder"
            unusable[item] = f"The cost table gives no {lacking} cost. Add it, or pass --{lacking}."
            continue
        try:
            problems[item] = problem_for(holding, backorder, *bounds, integer=terms.integer)
        except InputError as error:
            unusable[item] = str(error)
    return Stock(histories, problems, unusable, notes)


def _checked_defaults(terms: Terms) -> list[float]:
    """Holding, backorder, lower and upper, with NaN for a cost that is not given."""
    if terms.costs is None and (terms.holding is None or terms.backorder is None):
        raise InputError(
            "The unit costs are missing. Pass --holding (of a unit left over) and --backorder "
            "(of a unit short), or --costs with a table of both."
        )
    costs = [
        math.nan if cost is None else as_number(cost, flag, 0.0)
        for flag, cost in (("--holding", terms.holding), ("--backorder", terms.backorder))
    ]
    bounds = Newsvendor(1, 1, terms.lower, terms.upper, terms.integer)
    if bounds.dimension is not None:
        raise InputError("lower and upper are one number each. Put each item's own in costs.")
    return [*costs, bounds.lower, bounds.upper]


def _read_options(file_format: Mapping[str, Any], prefix: str = "") -> ReadOptions:
    names = (field.name for field in fields(ReadOptions))
    return ReadOptions(**{name: file_format.get(prefix + name) for name in names})


def _read_cost_file(source: Source, histories: Histories, file_format: FileFormat) -> ItemCosts:
    try:
        with options_prefixed("costs_", _COST_FILE_OPTIONS):
            return read_costs(source, histories, _read_options(file_format, "costs_"))
    except InputError as error:
        raise InputError(f"In the cost table: {error}") from error
