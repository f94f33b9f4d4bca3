"""The ``hrir`` command. Commands import the library when they run, so that help is instant."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Annotated

import typer

from hrir.cli import (
    analysis,
    console,
    database,
    exchange,
    info,
    measuring,
    planning,
    processing,
    recordings,
    rendering,
    reporting,
    watching,
)
from hrir.cli.help import Command, Group
from hrir.errors import HrirError, HrirWarning, InputError
from hrir.system import WINDOWS, command_line, tolerate_any_text
from hrir.version import __version__

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"token_normalize_func": str.lower},
)


_COMMANDS: dict[str, Sequence[Callable[..., None]]] = {
    "Get started": (measuring.demo, planning.init, planning.devices, planning.plan),
    "Measure with a rig": (measuring.jog, measuring.check, measuring.measure, watching.watch),
    "Measure with any recorder": (recordings.sweep, recordings.deconvolve, recordings.mend),
    "Inspect": (info.info, analysis.analyze, analysis.compare, reporting.report, reporting.plot),
    "Process, export and listen": (processing.process, exchange.export, rendering.render),
    "Keep a database": (exchange.import_, database.find, database.label, database.merge),
}
for heading, commands in _COMMANDS.items():
    for command in commands:
        app.command(command.__name__.rstrip("_"), cls=Command, rich_help_panel=heading)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        console.say(f"hrir {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Measure spatial impulse responses, keep them as a database, and export SOFA."""


def _app_for(arguments: Sequence[str]) -> typer.Typer:
    """`app` with only the command that is named, if any. Typer builds all that it has."""
    lean, everything = copy(app), app.registered_commands
    lean.registered_commands = [c for c in everything if c.name in arguments[:1]] or everything
    return lean


def _explained(error: Exception) -> str:
    from hrir.files import lack_of_space

    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Close other programs, or ask for less."
    name = getattr(error, "filename", None)
    if WINDOWS and name and type(error) is PermissionError:
        return f"Windows denies access to {name}. If another program has it open, close it there."
    return str(lack_of_space(error, name or "The output") or error)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command line, and exit.

    The exit code is 0 for success, 1 for a failure, 2 for bad usage or input, 3 if positions are
    flagged or in doubt, and 130 after an interruption.
    """
    tolerate_any_text()
    arguments = command_line() if arguments is None else arguments
    if arguments and arguments[0] in ("demo", "measure"):
        # A take's matrices are small, and idle BLAS threads spin against the run's own two.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A termination signal, or a closed terminal, must silence and stop the rig as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.simplefilter("always", HrirWarning)
        warnings.showwarning = lambda message, *_, **__: console.note(f"Warning: {message}")
        try:
            _app_for(arguments)(arguments, prog_name="hrir")
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            from rigs.protocols import RigSetupError

            if not isinstance(error, HrirError | OSError | MemoryError):
                raise
            console.note(f"Error: {_explained(error)}")
            sys.exit(2 if isinstance(error, InputError | RigSetupError) else 1)
