"""What `hrir process` is to do. The steps run in the order of the keys."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from hrir import limits
from hrir.campaign.model import SIZE_KEYS
from hrir.dsp.sweeps.deconvolution import Compensation
from hrir.dsp.sweeps.inverse import Method
from hrir.errors import warn
from hrir.files import PathLike
from hrir.text.decoding import read_text
from hrir.text.settings import Section, parse_toml, validate

_NAME = r"^\w[\w.+ -]{0,63}$"
_ALTERNATIVES = ({"gain_db", "peak_dbfs"}, {"raw", "source"}, {"reference", "calibration"})


class Raw(Section):
    """Deconvolve the raw recordings again. A key that is absent stays as it was measured."""

    length_s: Annotated[float, Field(ge=0.001, le=limits.RESPONSE_S)] | None = None
    """The length of the responses."""
    inverse: Method | None = None
    """How the inverse filter is made."""
    compensation: Compensation | None = None
    """How clock drift is removed."""
    azimuth_step_deg: Annotated[float, Field(ge=0.1, le=180)] | None = None
    """For continuous rotation: put every ring on multiples of this, in place of the planned
    grid."""


class Recipe(Section):
    """The steps by which `process` makes a new set. All are optional, and run in this order.

    Parameters
    ----------
    name : str
        Of the new set. By default processed, processed-2 and so on.
    source : str
        The set to start from; ``"measured"`` by default.
    raw : dict
        Deconvolve the recordings again instead, with any of `length_s`, `inverse` and
        `compensation` changed. Continuous turns can be put on an `azimuth_step_deg`.
    reference : path
        A free-field measurement, whose loudspeakers and microphones are divided out.
    reference_phase : {"full", "minimum"}
    most_boost_db : float
        The most that the reference's inverse lifts a weak band; 40 by default.
    calibration : path or sequence of paths
        Microphone calibration files, in place of a reference: one for all, or one each.
    invert : name or number, or a sequence of them
        Microphones whose polarity is reversed. Numbers count from 1.
    tracked : bool
        Put the directions that the head tracker measured in place of the planned ones.
    swap_ears, mirror : bool
        Exchange a head's channels; negate every azimuth.
    rotate_deg : float
        Add this to every azimuth.
    distance_m : float
        The true distance of the nearest source.
    places : bool
        Find a room's microphones from their arrival times, or check their distances.
    centre : bool
        Take out the delays and levels that a head off the axis causes.
    length_s, fade_in_s, fade_out_s : float
        The window, in seconds. A head with a reference gets 12 ms, gated, unless given a length.
    low_frequency_hz : float
        Make responses flat below this. 150 for a head with a reference; 0 switches it off.
    diffuse_field : bool
        Divide by the area-weighted average over all directions and both ears.
    grid : str or path
        Put a head on the directions of a file, or of a sampling such as ``"equiangular:5"``.
    sample_rate_hz : int
    minimum_phase : bool
        Make the responses minimum-phase, with their delays in `ResponseSet.delays_s`.
    gain_db, peak_dbfs : float
        One gain for the whole set, or the level that its largest sample is to have.

    Raises
    ------
    InputError
        A key is unknown, out of range, or excludes another. It is also a `ValueError`.
    """

    # An editor shows the schema's description, where the long docstring would be in the way.
    model_config = ConfigDict(json_schema_extra={"description": "Steps from one set to a new one."})

    name: Annotated[str, Field(pattern=_NAME)] | None = None
    """The name of the new set. Default: `processed`, `processed-2` and so on."""
    source: str = "measured"
    """The set to start from."""
    raw: Raw | None = None
    """Start from the raw recordings, in place of `source`."""
    reference: Path | None = None
    """A free-field measurement, whose loudspeakers and microphones are divided out."""
    reference_phase: Literal["full", "minimum"] = "full"
    """`full` also removes delays between the channels. `minimum` uses only the reference's
    magnitude and its common delay."""
    most_boost_db: float = Field(default=40, ge=0, le=100)
    """The most that the reference's inverse lifts a weak band, if the noise allows that much."""
    calibration: tuple[Path, ...] = ()
    """Microphone calibration files, in place of a reference: one for all microphones, or one
    each."""
    invert: tuple[str | int, ...] = ()
    """Microphones whose polarity is to be reversed, by name or by number from 1."""
    tracked: bool = False
    """Put the directions that the head tracker measured in place of the planned ones."""
    swap_ears: bool = False
    """Exchange the two channels of a head."""
    mirror: bool = False
    """Negate every azimuth, and leave the channels."""
    rotate_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Add this to every azimuth, after any mirroring."""
    distance_m: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """The true distance of the nearest source. The other distances change by as much."""
    places: bool = False
    """Locate a room's microphones from their arrival times, or check their distances."""
    centre: bool = False
    """Remove the delays and level changes caused by a head that is off the axis of rotation."""
    length_s: Annotated[float, Field(ge=1 / 8000, le=limits.RESPONSE_S)] | None = None
    """Window the responses to this length, and keep any echoes within it. Without it, a head with a
    reference is cut to at most 12 ms, and its echoes are gated."""
    fade_in_s: Annotated[float, Field(ge=0)] | None = None
    """The rise of the window. Default: 0.00025 for `hrir`, or less if the sound starts sooner;
    otherwise 0."""
    fade_out_s: Annotated[float, Field(ge=0)] | None = None
    """The fall of the window. Default: a tenth of the length."""
    low_frequency_hz: Annotated[float, Field(ge=0, le=1000)] | None = None
    """Make responses flat below this frequency; 0 switches that off. Default: 150 for a head with a
    reference."""
    diffuse_field: bool = False
    """Divide by the area-weighted average over all directions and both ears."""
    grid: Annotated[str, Field(min_length=1)] | None = None
    """Interpolate a head to the directions of a file, or of a sampling such as `equiangular:5`."""
    sample_rate_hz: Annotated[int, Field(ge=8000, le=limits.SAMPLE_RATE_HZ)] | None = None
    """Resample to this rate."""
    minimum_phase: bool = False
    """Make the responses minimum-phase, and store their delays separately."""
    gain_db: Annotated[float, Field(ge=-200, le=200)] | None = None
    """One gain for the whole set."""
    peak_dbfs: Annotated[float, Field(ge=-200, le=60)] | None = None
    """In place of `gain_db`: apply the one gain that brings the set's largest sample to this
    level."""

    @field_validator("name", "source", mode="before")
    @classmethod
    def _plain_name(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        value = unicodedata.normalize("NFC", value)  # macOS may store a letter's accent apart.
        if not re.fullmatch(_NAME, value):
            raise ValueError(
                f"{value!r:.80} cannot name a set. Use up to 64 letters, digits, spaces and "
                "_ . + -, with a letter or digit first."
            )
        return value

    @field_validator("calibration", "invert", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | Path | int) else value

    @field_validator("grid", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, Path) else value

    @field_validator("low_frequency_hz")
    @classmethod
    def _off_or_a_frequency(cls, value: float | None) -> float | None:
        if value and value < 1:
            raise ValueError(f"{value:g} Hz is too low. Give 1 to 1000 Hz, or 0 to switch it off.")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reference and self.calibration:
            raise ValueError("A reference already removes the microphones. Leave out calibration.")
        if self.gain_db is not None and self.peak_dbfs is not None:
            raise ValueError("Give gain_db or peak_dbfs, not both.")
        if self.raw and self.source != "measured":
            raise ValueError("Give raw or source, not both.")
        return self


def load_recipe(path: PathLike | None = None, **changes: Any) -> Recipe:
    """Read a recipe from a TOML file, from keywords, or from both.

    Parameters
    ----------
    path : path, optional
        The recipe file. Paths in it start from its folder.
    **changes
        Keys of `Recipe`, which replace the file's. A change to `raw` keeps the file's other keys
        of that table. A key that excludes one in the file drops that one, with a warning.

    Returns
    -------
    Recipe

    Raises
    ------
    InputError
        The file cannot be read, or a key is unknown, out of range, or excludes another.
    """
    keys = {} if path is None else _file_keys(Path(path))
    for pair in _ALTERNATIVES:
        if given := changes.keys() & pair:
            for key in pair - given:
                if keys.pop(key, None) not in (None, []):
                    warn(f"The recipe's {key} is left out, as it excludes the given {given.pop()}.")
    if isinstance(changes.get("raw"), dict):
        changes["raw"] = keys.get("raw", {}) | changes["raw"]
    return validate(Recipe, keys | changes, "The recipe")


def _file_keys(path: Path) -> dict[str, Any]:
    def beside(name: Path) -> Path:
        # A recipe that was written on Windows runs elsewhere too.
        return path.parent / str(name).replace("\\", "/")

    recipe = validate(Recipe, parse_toml(read_text(path), path), path)
    grid = recipe.grid
    if grid and grid.partition(":")[0].lower().replace("_", "-") not in SIZE_KEYS:
        grid = str(beside(Path(grid)))
    return recipe.model_dump(exclude_unset=True) | {
        "grid": grid,
        "reference": recipe.reference and beside(recipe.reference),
        "calibration": [beside(each) for each in recipe.calibration],
    }
