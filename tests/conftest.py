import ctypes
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import pytest

from hrir.cli import main

collect_ignore = ["wine"]  # .ci/wine runs these by name, since they need its set-up.


def pytest_configure():
    if sys.platform != "win32":
        return
    # Wine starts its desktop for the first process that needs one. If that were a test's
    # subprocess, the desktop would inherit its pipes, and the test would wait for ever.
    ctypes.windll.user32.GetDesktopWindow()
    if not (tempfile.gettempdir() + __file__).isascii():
        _open_netcdf_files_from_their_folders()


def _open_netcdf_files_from_their_folders():
    """Lets the tests and their independent SOFA readers work in a folder such as C:/Users/José.

    On Windows, netCDF misreads letters outside ASCII. hrir itself gets no such help.
    """
    import netCDF4

    class Dataset(netCDF4.Dataset):
        __slots__ = ()  # So that __dict__ still gives the attributes of the file.

        def __init__(self, path, *arguments, **options):
            folder, name = ".", path
            if not sys._getframe(1).f_globals["__name__"].startswith("hrir."):
                folder, name = Path(path).parent, Path(path).name
            with chdir(folder):
                super().__init__(name, *arguments, **options)

    netCDF4.Dataset = Dataset


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def hrir(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        ran = Ran(end.value.code, *capsys.readouterr())
        assert ran.code == code, ran.err
        return ran

    return run
