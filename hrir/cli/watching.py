"""The command that serves a run's live page."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from hrir.cli import console

LOOPBACK = "127.0.0.1"
NICENESS = 5
"""The server lowers its priority, so that a run on the same computer keeps its audio going."""


def watch(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The HDF5 file of `hrir measure`.")],
    host: Annotated[
        str, typer.Option(help="Serve other devices, at this network address of the computer.")
    ] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 0,
) -> None:
    """Serve a live page to follow, pause or stop a run."""
    from hrir.watch.server import serve

    def ready(address: str) -> None:
        console.say(address)
        sys.stdout.flush()
        console.note("Anyone with this address can control the run. Ctrl-C ends only the page.")
        if hasattr(os, "nice"):
            os.nice(NICENESS)

    serve(file, host, port, ready)
