"""The flags that `order`, `backtest` and `portfolio` share. Each group gives Python keywords."""

import re
from functools import partial
from typing import Annotated, Any

from typer import Option

from drobas.errors import InputError

METHOD_NAMES = "dro-bas, bdro, dro-bas-bound, dro-bas-pp, bayes or empirical"

# Each of these is `Option` under a heading of --help. Plain options are listed before them all.
ModelOption = partial(Option, rich_help_panel="Method and model")
ColumnOption = partial(Option, rich_help_panel="Columns (detected if left out)")
_SolverOption = partial(Option, rich_help_panel="Solver")
_FormatOption = partial(Option, rich_help_panel="File format (detected if left out)")

Date = Annotated[str | None, ColumnOption(metavar="NAME", help="The column of dates.")]
Epsilon = Annotated[
    float | None, ModelOption(help="The size of the ambiguity set, in place of --confidence.")
]
Confidence = Annotated[
    float | None,
    Option(
        help="How cautious to be: the posterior probability that the ambiguity set holds the "
        "true law.  [default: 0.9]"
    ),
]


def asset_column_flags(
    column: Annotated[
        list[str] | None,
        ColumnOption(
            metavar="NAME", help="The column of returns or prices. Repeat it to pick assets."
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        ColumnOption(metavar="NAME", help="A column that names the assets. Repeatable."),
    ] = None,
    date: Date = None,
) -> dict[str, Any]:
    return dict(locals())


def solver_flags(
    samples: Annotated[
        str,
        _SolverOption(
            metavar="N",
            help="How many samples to draw: a count N, a pair K,M, exact for the closed form, or "
            "auto for the closed form where there is one.",
        ),
    ] = "auto",
    seed: Annotated[int, _SolverOption(help="The seed of all sampling.")] = 0,
    backend: Annotated[
        str,
        _SolverOption(
            metavar="NAME", help="The solver: auto, newton, golden, clarabel, ecos, scs or mosek."
        ),
    ] = "auto",
) -> dict[str, Any]:
    return {"samples": _parse_samples(samples), "seed": seed, "backend": backend}


def _parse_samples(text: str) -> int | tuple[int, int] | str:
    if text in ("auto", "exact"):
        return text
    if not (counts := re.fullmatch(r"([1-9]\d{0,17})(?:[,x] ?([1-9]\d{0,17}))?", text)):
        raise InputError(
            f"--samples cannot be {text!r}. Pass a count such as 900, a pair such as 30,30, "
            "exact or auto."
        )
    return (int(counts[1]), int(counts[2])) if counts[2] else int(counts[1])


def format_flags(
    sheet: Annotated[
        str | None, _FormatOption(metavar="NAME", help="The worksheet, by name or number.")
    ] = None,
    encoding: Annotated[
        str | None, _FormatOption(metavar="NAME", help="The text encoding, such as cp1250.")
    ] = None,
    delimiter: Annotated[
        str | None,
        _FormatOption(
            metavar="CHAR",
            help="What separates the cells: a character, or comma, semicolon, tab, pipe or space.",
        ),
    ] = None,
    decimal: Annotated[
        str | None, _FormatOption(metavar="point|comma", help="The decimal mark.")
    ] = None,
    date_order: Annotated[
        str | None,
        _FormatOption(
            metavar="ORDER", help="How to read 03/04/24: day-first, month-first or year-first."
        ),
    ] = None,
    header_row: Annotated[
        int | None, _FormatOption(metavar="ROW", help="The row of column names, or 0 for none.")
    ] = None,
) -> dict[str, Any]:
    return dict(locals())
