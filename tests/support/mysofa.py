"""SOFA files as renderers see them: through libmysofa, and through ffmpeg's sofalizer."""

import ctypes
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support import needs


class Loaded(NamedTuple):
    samples: np.ndarray
    """(M, R, N) float32."""
    positions: np.ndarray
    """(M, 3) float32, as the file gives them."""
    rate: float


class _Array(ctypes.Structure):
    _fields_ = (
        ("values", ctypes.POINTER(ctypes.c_float)),
        ("elements", ctypes.c_uint),
        ("attributes", ctypes.c_void_p),
    )

    def copy(self):
        return np.ctypeslib.as_array(self.values, (self.elements,)).copy()


class _Hrtf(ctypes.Structure):
    """The leading fields of MYSOFA_HRTF."""

    _fields_ = (
        *((name, ctypes.c_uint) for name in "ICRENM"),
        *(
            (name, _Array)
            for name in ("listener", "receiver", "source", "emitter", "up", "view", "ir", "rate")
        ),
    )


def load(path, check=True):
    """What mysofa_load gives, once any mysofa_check has passed; else an OSError with the code."""
    library = ctypes.CDLL(needs.library("mysofa"))
    library.mysofa_load.restype = ctypes.POINTER(_Hrtf)
    error = ctypes.c_int()
    pointer = library.mysofa_load(os.fsencode(path), ctypes.byref(error))
    try:
        if code := error.value or (check and library.mysofa_check(pointer)):
            raise OSError(f"libmysofa refuses {path} with code {code}")
        hrtf = pointer.contents
        samples = hrtf.ir.copy().reshape(hrtf.M, hrtf.R, hrtf.N)
        return Loaded(samples, hrtf.source.copy().reshape(-1, 3), float(hrtf.rate.copy()[0]))
    finally:
        if pointer:
            library.mysofa_free(pointer)


def sofalizer(sofa, wav, azimuth, mode="time"):
    """(frames, 2) samples of a mono file that ffmpeg has placed at `azimuth` degrees."""
    sofa = Path(sofa).resolve()
    # Run beside the file, since a folder's name may hold the filter syntax's separators.
    graph = f"sofalizer=sofa={sofa.name}:type={mode}:normalize=0:rotation={azimuth % 360}"
    command = [needs.program("ffmpeg"), "-v", "error", "-nostdin", "-i", Path(wav).resolve()]
    command += ["-af", graph, "-f", "f32le", "-"]
    done = subprocess.run(command, cwd=sofa.parent, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr.decode()
    return np.frombuffer(done.stdout, "<f4").reshape(-1, 2)
