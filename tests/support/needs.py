"""What a test needs from outside: it skips where that is absent, and fails under CI=true.

What Windows cannot have, or the project does not install there, skips even under CI=true.
"""

import ctypes.util
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def absent(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared(name):
    """The path of a file or folder under ../shared/data."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        absent(f"../shared/data/{name} is absent")
    return path


def unix(what):
    """Skips on Windows, which lacks `what`."""
    if sys.platform == "win32":
        pytest.skip(f"needs {what}, which the tests do not have on Windows")


def real_windows(what):
    """Skips under Wine, which lacks `what`."""
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip(f"needs {what}, which Wine lacks")


def program(name):
    unix(f"the program {name}")
    return shutil.which(name) or absent(f"{name} is not installed")


def library(name):
    unix(f"lib{name}")
    return ctypes.util.find_library(name) or absent(f"lib{name} is not installed")
