"""A head that has been processed."""

from pathlib import Path

import hrir
from tests.docs.inputs.storage import HEAD, rehearse


def before(text):
    if not Path("head.h5").exists():
        rehearse("head.h5", HEAD)
        hrir.process("head.h5", hrir.Recipe(length_s=0.006))
