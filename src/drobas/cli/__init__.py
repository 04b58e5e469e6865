"""The `drobas` command. Each command's module imports heavy libraries only when it runs."""

import atexit
import gc
import io
import shlex
import sys
import warnings
from typing import Annotated, Any

import typer

from drobas._version import __version__
from drobas.cli import backtest, compare, order, portfolio, reproduce, study
from drobas.cli.console import tell, telling_of_compilation
from drobas.cli.help import GroupedCommand
from drobas.errors import (
    BackendUnavailableError,
    DrobasError,
    DrobasWarning,
    InputError,
    options_worded_by,
)

_INTERRUPTED = 130
# Python has no keyword argument with these flags' own names.
_FLAGS = {"for_date": "--for"}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _module in (order, backtest, portfolio, reproduce, study, compare):
    app.command(_module.__name__.rpartition(".")[2], cls=GroupedCommand)(_module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"drobas {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Distributionally robust decisions with Bayesian ambiguity sets."""


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    tell(f"warning: {message}")


def _as_flag(name: str, value: object) -> str:
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is None or value is True:
        return flag
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 on bad input, 130 on Ctrl-C and 1 on any other failure."""
    if arguments is None:
        # The process is ours. Sweeping the libraries' objects, during import and again at exit,
        # would take a fifth of a short command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A sign that the code page lacks, such as ε, must not lose the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), options_worded_by(_as_flag), telling_of_compilation():
        warnings.simplefilter("default", DrobasWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="drobas")
        except (KeyboardInterrupt, SystemExit) as ending:
            # Inside a command, Typer turns Ctrl-C into a silent exit with this code.
            if isinstance(ending, SystemExit) and ending.code != _INTERRUPTED:
                raise
            tell("Interrupted.")
            sys.exit(_INTERRUPTED)
        except (DrobasError, OSError) as error:
            tell(f"error: {error}")
            sys.exit(2 if isinstance(error, InputError | BackendUnavailableError) else 1)
