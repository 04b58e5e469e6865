"""Help text in headed groups, without the import of Rich that Typer's own panels need."""

import re
import textwrap
from typing import Any

from typer.core import TyperCommand

# A longer flag has its help on the next line, which leaves most of 80 columns to the help.
_HELP_COLUMN = 26


class GroupedCommand(TyperCommand):
    """Lists unlabelled flags first, then each `rich_help_panel` in order of first appearance."""

    # Typer keeps the types of `ctx` and `formatter` private.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                unlabelled = "Arguments" if parameter.param_type_name == "argument" else "Options"
                label = getattr(parameter, "rich_help_panel", None)
                heading = label if isinstance(label, str) else unlabelled
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            if records:
                formatter.write(f"\n{heading}:\n")
            for flag, description in records:
                formatter.write(_entry(flag, description, formatter.width))


def _entry(flag: str, description: str, width: int) -> str:
    """Typer's own layout would break a value such as dro-bas-pp at a hyphen."""
    label = "  " + re.sub(r"<list\[(\w+)\]>", r"<\1>", flag)
    margin = " " * _HELP_COLUMN
    text = textwrap.fill(
        description, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
    if len(label) + 2 > _HELP_COLUMN:
        return f"{label}\n{text}\n"
    return f"{label}{text[len(label) :]}\n"
