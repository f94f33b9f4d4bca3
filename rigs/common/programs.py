"""Running an external program with no shell, under a deadline, and capturing its output."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from rigs.protocols import RigError, RigSetupError

_TAIL_BYTES = 16384
_BATCH_SYNTAX = re.compile(r'[&|<>^%!"\r\n]')


def locate(program: str, folder: Path) -> str:
    """The full path of a program in `folder` or, if it is a bare name, on the PATH."""
    found = shutil.which(str(folder.absolute() / program))
    if not found and Path(program).name == program:
        found = shutil.which(program)
    if not found:
        raise RigSetupError(
            f"There is no executable program {program!r} in {folder.absolute()} or on the PATH. "
            "Give the program as the first item of the list, and each argument as a further one."
        )
    return str(Path(found).absolute())


def require_literal(arguments: Sequence[str], platform: str = sys.platform) -> None:
    """Refuse shell syntax for a batch file, which Windows always runs through cmd.exe."""
    if platform == "win32" and arguments[0].rstrip(". ").lower().endswith((".bat", ".cmd")):
        for argument in arguments:
            if found := _BATCH_SYNTAX.search(argument):
                raise RigSetupError(
                    f"Windows would interpret the {found[0]!r} in {argument!r} for the batch file "
                    f"{arguments[0]}. Remove it, or name the program that the batch file runs."
                )


class Program:
    """A started program. `wait` or `kill` releases it."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.title = f"The command {list(arguments)}"
        # Output goes to files, since a pipe that nobody reads would fill and stall the program.
        self._files = TemporaryFile(), TemporaryFile()  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=self._files[0],
                stderr=self._files[1],
                # It must outlive our terminal or console, since it may be what stops the rig.
                start_new_session=sys.platform != "win32",
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except (OSError, ValueError) as error:
            self._release()
            raise RigError(f"{self.title} cannot start ({error}). Try it by hand.") from error

    def wait(self, timeout_s: float) -> list[str]:
        """The last lines of its standard output, or `RigError` if it fails or overruns."""
        try:
            code = self._process.wait(max(timeout_s, 0))
            fault = f"failed with exit code {code}" if code else None
        except subprocess.TimeoutExpired:
            fault = f"did not end within {timeout_s:.3g} s, and was killed"
        finally:
            output, errors = self.kill()
        if fault:
            lines = errors or output
            said = f"Its last line was {lines[-1][:200]!r}" if lines else "It printed nothing"
            raise RigError(f"{self.title} {fault}. {said}. Try it by hand, then run again.")
        return output

    def kill(self) -> list[list[str]]:
        """End it, with its children, if it still runs. Gives the lines of stdout and stderr."""
        if self._process.poll() is None:
            pid = self._process.pid
            with suppress(OSError, subprocess.TimeoutExpired):
                if sys.platform == "win32":
                    tree = ["taskkill", "/F", "/T", "/PID", str(pid)]
                    subprocess.run(tree, capture_output=True, timeout=5, check=False)
                else:
                    os.killpg(pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
        return self._release()

    def _release(self) -> list[list[str]]:
        tails = []
        for file in self._files:
            text = ""
            if not file.closed:
                with file:
                    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                    text = file.read().decode("utf-8", "replace")
            tails.append([line.strip() for line in text.splitlines() if line.strip()])
        return tails
