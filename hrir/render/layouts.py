"""The virtual speakers of a stereo or surround file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from hrir.arrays import Floats
from hrir.errors import InputError, warn
from hrir.geometry.frames import to_cartesian, to_spherical, turned
from hrir.render.paths import Position, Source

# In the order of the bits of a WAV file's channel mask. The LFE channel plays from the front.
_PLACES = {
    "L": (30, 0), "R": (-30, 0), "C": (0, 0), "LFE": (0, 0), "Lb": (135, 0), "Rb": (-135, 0),
    "Lc": (15, 0), "Rc": (-15, 0), "Cb": (180, 0), "Ls": (90, 0), "Rs": (-90, 0), "T": (0, 90),
    "TL": (45, 45), "TC": (0, 45), "TR": (-45, 45),
    "TLb": (135, 45), "TCb": (180, 45), "TRb": (-135, 45),
}  # fmt: skip
_USUAL = {
    3: "L R C",
    4: "L R Lb Rb",
    5: "L R C Ls Rs",
    6: "L R C LFE Ls Rs",
    7: "L R C LFE Cb Ls Rs",
    8: "L R C LFE Lb Rb Ls Rs",
}
_VORBIS = _USUAL | {
    3: "L C R",
    5: "L C R Ls Rs",
    6: "L C R Ls Rs LFE",
    7: "L C R Ls Rs Cb LFE",
    8: "L C R Ls Rs Lb Rb LFE",
}
_ADVICE = "Give each channel's direction, as in --speakers 30,-30,0,110,-110."


@dataclass(frozen=True)
class Speaker:
    """One speaker of a layout whose front follows `centre`."""

    centre: Source
    offset: Position

    def at(self, times_s: Floats) -> Floats:
        azimuth, elevation, distance = self.centre.at(times_s).T
        x, y, z = to_cartesian([self.offset.azimuth_deg, self.offset.elevation_deg, 1])
        cos, sin = np.cos(np.radians(elevation)), np.sin(np.radians(elevation))
        raised = np.column_stack([cos * x - sin * z, np.full(len(cos), y), sin * x + cos * z])
        positions = to_spherical(turned(raised, azimuth))
        positions[:, 2] = self.offset.distance_m or distance
        return positions


def usual_layout(channels: int) -> list[Position]:
    """Mono ahead, stereo at ±30°, and up to 7.1 in the order of WAV and FLAC files."""
    if channels > max(_USUAL):
        raise InputError(f"{channels} channels have no usual layout. {_ADVICE}")
    return _positions((_USUAL | {1: "C", 2: "L R"})[channels].split())


def layout_of(file: soundfile.SoundFile) -> list[Position]:
    """The speakers that the file names, or else those that its format prescribes."""
    count, header = file.channels, file.extra_info
    if "Ambisonic" in header:
        raise InputError(f"{file.name} holds Ambisonics. Decode it to speaker signals first.")
    if count <= 2:
        return usual_layout(count)
    if file.format == "FLAC":  # libsndfile does not pass on the tag.
        with Path(file.name).open("rb") as raw:
            header = raw.read(1 << 16).decode("latin-1")
    found = re.search(r"channel[ _]mask *[:=] *0x([0-9a-f]+)", header, re.IGNORECASE)
    names = [name for bit, name in enumerate(_PLACES) if found and int(found[1], 16) >> bit & 1]
    if len(names) == count:
        return _positions(names)
    if count not in _USUAL:
        raise InputError(f"{file.name} does not name its {count} channels. {_ADVICE}")
    names = (_VORBIS if file.format == "OGG" else _USUAL)[count].split()
    if file.format not in ("OGG", "FLAC"):
        warn(
            f"{file.name} does not name its channels; they are taken as {', '.join(names)}. "
            "For another layout, give --speakers."
        )
    return _positions(names)


def parse_layout(text: str) -> list[Position]:
    """``30,-30,0:45`` is one azimuth per channel, each with an optional elevation."""
    cells = re.split(r"[,;\s]+", text.replace("−", "-").replace("°", "").strip())
    try:
        angles = [[float(angle) for angle in cell.split(":", 1)] for cell in cells]
    except ValueError:
        raise InputError(
            f"The speakers {text!r} are not angles. Give an azimuth or azimuth:elevation per "
            "channel, as in 30,-30,0:45."
        ) from None
    return [Position(*each) for each in angles]


def _positions(names: Sequence[str]) -> list[Position]:
    places = dict(_PLACES)
    if not {"Lb", "Ls"} <= set(names):  # One surround pair, under either name, is that of 5.1.
        places |= dict.fromkeys(("Lb", "Ls"), (110, 0)) | dict.fromkeys(("Rb", "Rs"), (-110, 0))
    return [Position(*places[name]) for name in names]
