"""OpenAL Soft's own makemhr, from the PATH or from where .ci/makemhr unpacks it."""

import re
import shutil
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support import needs


class Table(NamedTuple):
    """An .mhr file of one distance."""

    distance_m: float
    directions_deg: np.ndarray
    """(M, 2), with azimuths counter-clockwise."""
    filters: np.ndarray
    """(M, 2, N)."""
    delays_s: np.ndarray
    """(M, 2)."""


def _command(sofa):
    needs.unix("the program makemhr")
    program = shutil.which("makemhr") or shutil.which(needs.ROOT / ".tools" / "makemhr")
    program = program or needs.absent("makemhr is not installed; run .ci/makemhr")
    return [program, "-i", sofa, "-o", Path(sofa).with_suffix(".mhr")]


def directions_used(sofa):
    """How many makemhr loads; 0 if it refuses. It is stopped then, as each takes it 50 ms more."""
    said = b""
    with subprocess.Popen(_command(sofa), stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
        while b"Calculating HRIR" not in said and (more := run.stdout.read1()):
            said += more
        run.kill()
    assert b"Reading HRTF data" in said and b"terminate called" not in said, said
    return int(re.search(rb"Using (\d+) of", said)[1]) if b"Calculating HRIR" in said else 0


def makemhr(sofa):
    """The table that it makes."""
    command = _command(sofa)
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return read_mhr(command[-1])


def read_mhr(path):
    content = Path(path).read_bytes()
    mark, rate, stereo, taps, fields, millimetres, rings = struct.unpack_from("<8sIBBBHB", content)
    assert (mark, stereo, fields) == (b"MinPHR03", 1, 1)
    counts, body = content[18 : 18 + rings], np.frombuffer(content[18 + rings :], np.uint8)
    directions = [
        (-360 * step / count % 360, 180 * ring / (rings - 1) - 90)
        for ring, count in enumerate(counts)
        for step in range(count)
    ]
    triples, delays = np.split(body, [len(directions) * taps * 6])
    values = triples.reshape(-1, 3).astype(np.int32) @ np.array(
        [1 << 8, 1 << 16, 1 << 24], np.int32
    )
    filters = values.reshape(-1, taps, 2).transpose(0, 2, 1) / 2**31
    return Table(
        millimetres / 1000, np.array(directions), filters, delays.reshape(-1, 2) / 4 / rate
    )
