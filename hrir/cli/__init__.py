"""The ``hrir`` command. Commands import the library when they run, so that help is instant."""

import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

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
from hrir.version import __version__

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"token_normalize_func": str.lower},
)


def _naming_its_file(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the campaign file that it writes or else reads as its messages' subject."""

    @wraps(command)
    def run(**given: Any) -> None:
        several = given.get("files") or ()
        paths = [given.get("output"), given.get("file"), *(several if len(several) == 1 else ())]
        ours = (p for p in paths if p and Path(p).suffix.lower() in (".h5", ".hdf5", ".hdf"))
        with console.concerning(next(ours, Path("FILE"))):
            command(**given)

    return run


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
        register = app.command(command.__name__.rstrip("_"), cls=Command, rich_help_panel=heading)
        register(_naming_its_file(command))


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


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 0 is done, 1 a failure, 2 bad usage or input, 3 bad positions, 130 interrupted."""
    console.tolerate_any_text()
    # Being told to end, or losing the terminal, must silence and stop the rig as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.simplefilter("always", HrirWarning)
        warnings.showwarning = lambda message, *_, **__: console.note(f"Warning: {message}")
        try:
            app(arguments, prog_name="hrir")
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            from hrir.files import lack_of_space
            from rigs.protocols import RigSetupError

            if not isinstance(error, HrirError | OSError | MemoryError):
                raise
            told = lack_of_space(error, getattr(error, "filename", None) or "The output") or error
            console.note(f"Error: {str(told) or 'There is not enough memory for this.'}")
            sys.exit(2 if isinstance(error, InputError | RigSetupError) else 1)
