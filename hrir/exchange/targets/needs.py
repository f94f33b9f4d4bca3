"""The directions, sample rates, lengths and levels that each renderer accepts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, spatial

from hrir.arrays import Floats
from hrir.errors import InputError
from hrir.exchange.preparing import RATES_HZ
from hrir.exchange.targets import hesuvi, makemhr
from hrir.exchange.targets.compatibility import FFMPEG_SAMPLES
from hrir.geometry.frames import SOURCE, canonical, columns, to_cartesian, unit_vectors
from hrir.geometry.samplings import equal_area
from hrir.sets.response_set import ResponseSet

_FILL_DEG = 5


@dataclass(frozen=True)
class Level:
    """A measure of a set's peak gain, and what keeping it below 1 guarantees, in words."""

    of: Callable[[ResponseSet], float]
    promise: str


@dataclass(frozen=True)
class Target:
    """The requirements of one renderer. Pairs are lower and upper limits."""

    program: str
    directions: Callable[[ResponseSet], Floats]
    """Chooses the (K, 2) azimuths and elevations to export, given a set on one sphere."""
    level: Level
    surround: bool = False
    """Whether the renderer takes seven speakers in a WAV file instead of a SOFA file."""
    rate_hz: int | None = None
    """The default sample rate. None keeps the set's own if that is within `rates_hz`."""
    rates_hz: tuple[int, int] = RATES_HZ
    samples: tuple[int, int] = (8, 1 << 24)
    distances_m: tuple[float, float] = (0.01, np.inf)
    dry: bool = False
    """Whether the renderer adds its own reverberation, and so needs anechoic responses."""


def _speakers(_: ResponseSet) -> Floats:
    return np.array([(azimuth, 0.0) for azimuth in hesuvi.AZIMUTHS_DEG.values()])


def _even_rings(data: ResponseSet) -> Floats:
    sources = canonical(columns(data.points, SOURCE))
    whole = makemhr.directions_used(sources) == len(data)
    return sources[:, :2] if whole else makemhr.grid_for(sources[:, :2])


def _without_gaps(data: ResponseSet) -> Floats:
    """List the set's directions, and fill the gaps for renderers that use the nearest one.

    A BRIR set is filled only in the horizontal plane: a whole sphere of long responses would take a
    gigabyte.
    """
    fill = equal_area(_FILL_DEG)
    level = fill[:, 1] == 0
    chords = spatial.KDTree(unit_vectors(data.points)).query(
        to_cartesian(np.column_stack([fill, np.ones(len(fill))]))
    )[0]
    # Virtual speakers stand in the horizontal plane, so it is held more closely.
    wanted = np.degrees(chords) > np.where(level, 0.51, 1.01) * _FILL_DEG
    wanted &= level | (not data.traits.in_room)
    return np.vstack([columns(data.points, SOURCE)[:, :2], fill[wanted]])


def _gains(block: Floats) -> Floats:
    """Compute (K, R, bins) magnitude spectra, oversampled so that no peak falls between bins."""
    return np.asarray(np.abs(fft.rfft(block, fft.next_fast_len(8 * block.shape[-1], real=True))))


def _of_all_speakers(data: ResponseSet) -> float:
    gains = _gains(data.responses[:])
    # The LFE channel plays through the centre speaker.
    return float((gains.sum(axis=0) + gains[list(hesuvi.AZIMUTHS_DEG).index("FC")]).max())


_EIGHT = Level(_of_all_speakers, "a full-scale tone in all eight channels does not clip")
_ONE = Level(
    lambda data: float(data.collect(lambda block: _gains(block).max(axis=(1, 2))).max()),
    "a full-scale tone from any direction does not clip",
)
_SAMPLE = Level(
    lambda data: float(data.collect(lambda block: np.abs(block).max(axis=(1, 2))).max()),
    "no sample is over full scale, and makemhr sets its own level",
)

TARGETS = {
    "hesuvi": Target("HeSuVi", _speakers, _EIGHT, surround=True, rate_hz=48_000),
    "pipewire": Target("PipeWire", _speakers, _EIGHT, surround=True, rate_hz=48_000),
    "openal": Target(
        "OpenAL Soft",
        _even_rings,
        _SAMPLE,
        rates_hz=makemhr.RATES_HZ,
        samples=makemhr.SAMPLES,
        distances_m=makemhr.DISTANCES_M,
        dry=True,
    ),
    "ffmpeg": Target("ffmpeg", _without_gaps, _ONE, samples=(8, FFMPEG_SAMPLES)),
    "steam-audio": Target("Steam Audio", _without_gaps, _ONE, dry=True),
}


def target_name(name: str) -> str:
    """The key in `TARGETS` that a user means, ignoring case."""
    if name.lower() not in TARGETS:
        raise InputError(f"{name!r} is not a known target. Choose from {', '.join(TARGETS)}.")
    return name.lower()
