"""The flags that `order`, `backtest` and `portfolio` share."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from drobas.errors import InputError

if TYPE_CHECKING:
    from drobas.decisions.solver_options import Solver

METHOD_NAMES = "dro-bas, bdro, dro-bas-bound, dro-bas-pp, bayes or empirical"

Date = Annotated[str | None, Option(metavar="NAME", help="The column of dates.")]
Epsilon = Annotated[
    float | None, Option(help="The size of the ambiguity set, in place of --confidence.")
]
Confidence = Annotated[
    float | None,
    Option(help="The posterior probability that the set holds the true law.  [default: 0.9]"),
]


def solver_flags(
    samples: Annotated[
        str, Option(metavar="N", help="A sample count N, a pair K,M, exact or auto.")
    ] = "auto",
    seed: Annotated[int, Option(help="Seeds all sampling.")] = 0,
    backend: Annotated[
        str, Option(metavar="NAME", help="auto, newton, golden, clarabel, ecos, scs or mosek.")
    ] = "auto",
) -> "Solver":
    from drobas.decisions.solver_options import Solver

    if samples in ("auto", "exact"):
        return Solver(samples, seed, backend)
    if not (counts := re.fullmatch(r"([1-9]\d{0,17})(?:[,x] ?([1-9]\d{0,17}))?", samples)):
        raise InputError(
            f"--samples cannot be {samples!r}. Pass a count such as 900, a pair such as 30,30, "
            "exact or auto."
        )
    return Solver((int(counts[1]), int(counts[2])) if counts[2] else int(counts[1]), seed, backend)


def format_flags(
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The worksheet, by name or number.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.")
    ] = None,
    delimiter: Annotated[
        str | None,
        Option(metavar="CHAR", help="A character, or comma, semicolon, tab, pipe or space."),
    ] = None,
    decimal: Annotated[str | None, Option(metavar="point|comma", help="The decimal mark.")] = None,
    date_order: Annotated[
        str | None, Option(metavar="day-first|month-first", help="How to read 03/04/2024.")
    ] = None,
    header_row: Annotated[
        int | None, Option(metavar="ROW", help="The row of column names, or 0 for none.")
    ] = None,
) -> dict[str, Any]:
    return dict(locals())
