"""The campaign file's tables and keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    WithJsonSchema,
    model_validator,
)

from hrir import kinds, limits
from hrir.dsp.equalisation.headphones import LEAK_DB
from hrir.dsp.sweeps.deconvolution import Compensation
from hrir.dsp.sweeps.excitation import Kind
from hrir.dsp.sweeps.inverse import Method
from hrir.dsp.sweeps.stimulus import Timing
from hrir.errors import InputError
from hrir.geometry.kinematics import Motion, Triple, unit_of
from hrir.geometry.sphere import TEMPERATURES_C, speed_of_sound_m_s
from hrir.sets.room import Room as KnownRoom
from hrir.sets.room import make_room
from hrir.text.metadata import checked
from hrir.text.settings import Section

MOST_SPEAKERS = 4 * limits.CHANNELS
SIZE_KEYS = {
    "equiangular": "step_deg",
    "equal-area": "step_deg",
    "gauss": "order",
    "lebedev": "count",
    "fibonacci": "count",
}
"""The key that sets each sampling's size."""
HEADPHONE_DEFAULTS: dict[str, dict[str, float]] = {
    "sweep": {"start_hz": 20, "level_dbfs": -40},  # They may be on a person's ears.
    "response": {"length_s": 0.1},
    "headphones": {},
}
"""In place of the keys' usual defaults."""

Channel: TypeAlias = Annotated[int, Field(ge=1, le=limits.CHANNELS, strict=True)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
Name: TypeAlias = Annotated[
    str,
    Field(min_length=1, coerce_numbers_to_str=True),
    WithJsonSchema({"type": ["string", "number"]}),
]
Decay: TypeAlias = Annotated[
    Annotated[Literal["auto"], Tag("<text>")]
    | Annotated[float, Field(gt=0, le=limits.RESPONSE_S), Tag("<number>")],
    Discriminator(lambda value: "<text>" if str(value).strip().isalpha() else "<number>"),
]


class Metadata(Section):
    """Free text about the campaign. Any further key is kept too."""

    model_config = ConfigDict(extra="allow")

    subject: Name | None = None
    author: str | None = None
    organization: str | None = None
    license: str | None = None
    comment: str | None = None
    temperature_c: Annotated[float, Field(ge=TEMPERATURES_C[0], le=TEMPERATURES_C[1])] | None = None
    """Sets the speed of sound; 20 unless given."""

    @model_validator(mode="before")
    @classmethod
    def _usual_spelling(cls, keys: Any) -> Any:
        # A campaign file must go on working, and resuming, whatever it gave as its date.
        return checked(keys, any_date=True) if isinstance(keys, dict) else keys


class Room(Section):
    """The room's walls, or its volume, or both."""

    corners_m: tuple[Triple, ...] | None = None
    """Two opposite corners [x, y, z] of a box, in the frame of the speakers and the grid."""
    volume_m3: Positive | None = None
    """The box's unless given, and no more than that."""

    @model_validator(mode="before")
    @classmethod
    def _no_name(cls, keys: Any) -> Any:
        if isinstance(keys, str):
            raise ValueError("this is the table of the room's size. Put a name under [metadata].")
        return keys

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            _ = self.known
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def known(self) -> KnownRoom | None:
        """None for an empty table."""
        corners = self.corners_m and [list(corner) for corner in self.corners_m]
        return make_room(corners, self.volume_m3, ("corners_m", "volume_m3"))


class Loopback(Section):
    output: Channel
    """An output of its own, or the speaker's output through a splitter."""
    input: Channel


class Audio(Section):
    device: Name | None = None
    """Part of the name of a device that both plays and records."""
    input_device: Name | None = None
    output_device: Name | None = None
    sample_rate: int = Field(default=48000, ge=8000, le=limits.SAMPLE_RATE_HZ)
    """In hertz."""
    loopback: Loopback | None = None
    drift: Literal["auto", Timing] = "auto"
    """How clock drift is measured; auto takes the best method that the wiring allows."""
    compensation: Compensation = "resample"
    """How clock drift is removed."""
    buffer_s: Annotated[float, Field(gt=0, le=1)] | None = None
    """The buffer to ask the driver for. Raise it if takes have dropouts."""

    @model_validator(mode="after")
    def _one_way_to_name_devices(self) -> Self:
        pair = [self.input_device, self.output_device]
        if (self.device and any(pair)) or pair.count(None) == 1:
            raise ValueError("give either device, or both input_device and output_device.")
        return self


class Sweep(Section):
    type: Kind = "exponential"
    start_hz: float = Field(default=50, ge=1)
    stop_hz: Positive | None = None
    """21000, or 0.475 of the sample rate if that is less, unless given."""
    duration_s: float = Field(default=1.0, ge=0.05, le=limits.SWEEP_S)
    level_dbfs: float = Field(default=-18, ge=-120, le=0)
    """The peak; nothing that is played exceeds it. For headphones, -40 unless given."""
    repeats: int = Field(default=1, ge=1, le=1000)
    """Excitations in one take, averaged after drift correction."""
    inverse: Method = "numerical"
    overlap: bool = False
    """Whether the speakers of one rig position sweep together."""
    harmonics: int = Field(default=3, ge=2, le=20)
    """With overlap: the highest harmonic that is kept out of other speakers' responses."""
    group_size: Annotated[int, Field(ge=1, le=100)] | None = None
    """With overlap: interleave so many speakers at a time, lengthening the sweep if need be."""


class Response(Section):
    length_s: Annotated[float, Field(ge=0.001, le=limits.RESPONSE_S)] | None = None
    """How much is kept: 0.02 for a head or a reference, 0.1 for headphones and 1 in a room."""
    decay_s: Decay | None = None
    """The time until the room is quiet: "auto", which the preflight measures, or at least this."""
    harmonic_decay_s: Annotated[float, Field(gt=0, le=limits.RESPONSE_S)] | None = None
    """With overlap: how long a harmonic's response lasts; decay_s unless given."""
    keep_recordings: bool = True
    """Whether the raw recordings of good takes are stored."""


class Quality(Section):
    attempts: int = Field(default=3, ge=1, le=100)
    """How often a position may be measured. The best attempt is kept, unless all are harmed."""
    stop_after: int = Field(default=5, ge=1)
    """So many flagged positions in a row stop the campaign."""
    min_snr_db: float = 45
    """Of every microphone's response: its peak over its noise. Unless this is given, a head or
    a reference may have less where no band's error exceeds max_error_db."""
    max_drift_ppm: float = Field(default=1000, gt=0, le=limits.DRIFT_PPM)
    arrival_tolerance_s: Positive | None = None
    """How far the first arrival may stray: 0.001 for a head and 0.005 in a room, unless given."""
    transients: bool = True
    """Whether takes are searched for sudden noises, and for the sound of a dropout."""
    max_error_db: float = Field(default=0.5, gt=0, le=20)
    """How far a disturbance may move any third octave of a response that is kept."""
    control_takes: bool = True
    """Whether a position is measured again now and then, to stop if the set-up has changed."""


class Rotation(Section):
    continuous: bool = False
    """Turn at an even speed while the sweeps repeat. The grid is where responses are wanted."""
    speed_deg_per_s: Annotated[float, Field(gt=0, le=360)] | None = None
    """The fastest that samples the azimuth densely enough, unless given."""


class Headphones(Section):
    seatings: int = Field(default=10, ge=1, le=100)
    """How often they are put on and measured."""
    max_leak_db: float = Field(default=LEAK_DB, gt=0, le=60)
    """The bass that a side may lack against its other seatings; 3 dB more against the other."""


class Microphone(Section):
    name: Name | None = None
    input: Channel
    position_m: Triple | None = None
    """x ahead, y left and z up from the listener's centre. Two ears default to y = ±0.09."""


class Relay(Section):
    controller: str
    channel: Name
    """The relay's number, from 1."""


class Speaker(Section):
    """Where a speaker is with all axes at zero: a direction and distance, or position_m."""

    output: Channel
    azimuth_deg: float = Field(default=0, ge=-360, le=360)
    elevation_deg: float = Field(default=0, ge=-180, le=270)
    distance_m: Annotated[float, Field(gt=0, le=1000)] | None = None
    position_m: Triple | None = None
    relay: Relay | None = None
    """What connects it to an output that it shares with others."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        spherical = self.distance_m or self.azimuth_deg or self.elevation_deg
        if bool(spherical) if self.position_m else self.distance_m is None:
            raise ValueError(
                "give either azimuth_deg, elevation_deg and distance_m, or position_m."
            )
        return self


class Controller(Section):
    """A device and its driver's own keys."""

    model_config = ConfigDict(extra="allow")

    driver: str


class Tracker(Section):
    """A head tracker, and its driver's own keys."""

    model_config = ConfigDict(extra="allow")

    driver: str
    tolerance_deg: float = Field(default=2.5, ge=0.1, le=30)
    """Of yaw and pitch. Roll, which a subject feels least, may be twice that."""
    tolerance_m: Annotated[float, Field(gt=0, le=1)] | None = None
    """Where the tracker gives places: 0.025, or 0.1 on a swivel chair, unless given."""
    on_table: bool = False
    """Whether the tracker's frame turns with the table. Otherwise it is fixed in the room."""
    invert: tuple[Literal["yaw", "pitch", "roll"], ...] = ()
    """Angles that this sender gives with the opposite sign to its driver's usual one."""
    guide_output: Channel | None = None
    """An output for quiet tones that tell the subject which way to move."""


class Axis(Section):
    controller: str
    channel: Name = "X"
    moves: Motion
    scale: float = 1
    """Machine position = offset + scale × value. A negative scale reverses the axis."""
    offset: float = 0
    limits: tuple[float, float]
    """Of the value, in degrees or metres. The rig is never sent past them."""
    settle_s: float = Field(default=0.2, ge=0, le=600)
    speed_per_s: Positive | None = None
    """Degrees or metres a second. For the predicted duration and deadlines; it sets nothing."""
    acceleration_per_s2: Positive | None = None
    """Likewise."""
    backlash: float = 0
    """Approach every target over this distance: upwards if positive, downwards if negative."""
    tolerance: Positive | None = None
    """How far the read-back may be from the target: 0.25 degrees or 0.002 m unless given."""
    motor_off: bool = False
    """Switch the motor off during takes. Not for an axis that carries weight."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale is 0. Use 1, or -1 to reverse the axis.")
        if self.limits[0] >= self.limits[1]:
            raise ValueError(f"limits = {list(self.limits)} must rise. Give the lower one first.")
        if self.motor_off and self.moves in ("speaker_elevation", "listener_z"):
            raise ValueError(f"without power, the {self.moves} axis could drop. Remove motor_off.")
        return self

    @property
    def angular(self) -> bool:
        return unit_of(self.moves) == "deg"


class Range(Section):
    """Both ends are included."""

    start: float
    stop: float
    step: float


def _form(value: Any) -> str:
    if isinstance(value, dict | Range):
        return "<range>"
    return "<list>" if isinstance(value, list | tuple) else "<number>"


GridValues: TypeAlias = Annotated[
    Annotated[Range, Tag("<range>")]
    | Annotated[tuple[float, ...], Field(min_length=1), Tag("<list>")]
    | Annotated[float, Tag("<number>")],
    Discriminator(_form),
]


class Grid(Section):
    """Source positions as the listener sees them, or the listener's poses in a room."""

    file: Annotated[str, Field(min_length=1)] | None = None
    """A table of positions or a SOFA file, relative to this file; crossed with the other keys."""
    sampling: Literal["equiangular", "equal-area", "gauss", "lebedev", "fibonacci"] | None = None
    step_deg: Annotated[float, Field(gt=0, le=90)] | None = None
    """For equiangular and equal-area."""
    order: Annotated[int, Field(ge=0)] | None = None
    """For gauss: the highest order of spherical harmonics."""
    count: Annotated[int, Field(ge=1)] | None = None
    """For lebedev and fibonacci."""
    min_elevation_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Directions below this are left out."""
    azimuth_deg: GridValues | None = None
    elevation_deg: GridValues | None = None
    distance_m: GridValues | None = None
    x_m: GridValues | None = None
    y_m: GridValues | None = None
    z_m: GridValues | None = None
    yaw_deg: GridValues | None = None

    @model_validator(mode="after")
    def _one_sampling(self) -> Self:
        needed = SIZE_KEYS.get(self.sampling or "")
        for key in ("step_deg", "order", "count"):
            if getattr(self, key) is None and key == needed:
                raise ValueError(f"the {self.sampling} sampling needs {key}. Add it.")
            if getattr(self, key) is not None and key != needed:
                raise ValueError(f"{key} has no use with sampling = {self.sampling}. Remove it.")
        if self.sampling and self.file:
            raise ValueError("give file or sampling, not both.")
        return self


class Simulation(Section):
    """The virtual lab of --simulate."""

    conditions: Literal["clean", "ordinary"] = "clean"
    """Ordinary: a modest two-way speaker with DSP, AC coupling, noise, a floor and a live room."""
    latency_s: float = Field(default=0.04321, ge=0, le=1)
    drift_ppm: float = Field(default=35, ge=-limits.DRIFT_PPM, le=limits.DRIFT_PPM)
    noise_dbfs: float = Field(default=-110, le=0)
    """RMS, on every input."""
    distortion: float = Field(default=0.001, ge=0, le=0.3)
    """The second harmonic's share at the campaign's level; the third is half of it."""
    reverberation_s: Annotated[float, Field(ge=0, le=10)] | None = None
    """0.4 for the kinds brir and room; otherwise 0, or 0.3 if ordinary; unless given."""
    speed_ripple: float = Field(default=0, ge=0, le=0.2)
    """The share by which a turning axis's speed varies, once a turn and faster."""
    motor_noise_dbfs: Annotated[float, Field(le=0)] | None = None
    """RMS at the microphones during a continuous turn. None, or faint if ordinary; unless given."""
    seed: int = Field(default=0, ge=0)


def _or_tables(schema: dict[str, Any]) -> None:
    """For editors: an entry may name a table, which `load_campaign` replaces with its rows."""
    file = {"type": "string", "description": "A table with one row each, relative to this file."}
    table = {"type": "object", "required": ["file"], "properties": {"file": file}}
    entries = {key: schema.pop(key) for key in ("type", "minItems", "maxItems")}
    schema["anyOf"] = [entries | {"items": {"anyOf": [schema.pop("items"), table]}}, table]


class Campaign(Section):
    """A validated campaign file, from `load_campaign`.

    Attributes
    ----------
    title, metadata
        Labels that are stored with the responses.
    kind
        ``hrir``, ``reference``, ``brir``, ``room`` or ``headphones``.
    room
        Its walls or its volume, if they are known.
    audio, sweep
        The audio interface, and the excitation.
    response, quality
        What is kept of each take, and what makes a take good.
    rotation
        Whether the table turns continuously, and how fast.
    headphones
        How often they are put on, and how well they must seal.
    microphone, speaker
        One entry each, with its channel and position.
    controller, axis
        The rig's controllers by name, and the motions that they drive.
    tracker
        The head tracker of a living subject.
    grid
        The positions to measure.
    simulation
        What `VirtualLab` simulates.
    """

    title: str = ""
    kind: kinds.KindName = "hrir"
    metadata: Metadata = Metadata()
    room: Room = Room()
    audio: Audio = Audio()
    sweep: Sweep = Sweep()
    response: Response = Response()
    quality: Quality = Quality()
    rotation: Rotation = Rotation()
    headphones: Headphones | None = None
    microphone: tuple[Microphone, ...] = Field(
        min_length=1, max_length=limits.CHANNELS, json_schema_extra=_or_tables
    )
    speaker: tuple[Speaker, ...] = Field(
        min_length=1, max_length=MOST_SPEAKERS, json_schema_extra=_or_tables
    )
    controller: dict[str, Controller] = Field(default_factory=dict)
    axis: tuple[Axis, ...] = ()
    tracker: Tracker | None = None
    grid: Grid = Grid()
    simulation: Simulation = Simulation()

    _text: str = PrivateAttr("")
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="before")
    @classmethod
    def _for_headphones(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("kind") != "headphones":
            return keys
        filled = dict(keys)
        for table, defaults in HEADPHONE_DEFAULTS.items():
            if isinstance(given := keys.get(table, {}), dict):
                filled[table] = defaults | given
        if isinstance(speakers := keys.get("speaker"), list):  # A cup needs no place.
            filled["speaker"] = [
                {"distance_m": 0.09} | each
                if isinstance(each, dict) and "position_m" not in each
                else each
                for each in speakers
            ]
        return filled

    @property
    def wearing(self) -> Headphones:
        """The ``[headphones]`` table, or its defaults."""
        return self.headphones or Headphones()

    @property
    def text(self) -> str:
        """The file as written."""
        return self._text

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self._folder

    @property
    def in_room(self) -> bool:
        return self.traits.in_room

    @property
    def traits(self) -> kinds.Kind:
        return kinds.traits(self.kind)

    @property
    def length_s(self) -> float:
        return self.response.length_s or (1.0 if self.in_room else 0.02)

    @property
    def decay_s(self) -> float:
        """The shortest wait for the room to become quiet. A preflight may lengthen it."""
        asked = self.response.decay_s
        return max(0 if asked in (None, "auto") else float(asked or 0), self.length_s)

    @property
    def speed_of_sound_m_s(self) -> float:
        return speed_of_sound_m_s(self.metadata.temperature_c)

    @property
    def swivel(self) -> Axis | None:
        """The yaw axis, if the subject sets it: a manual one, with a tracker."""
        turning = (axis for axis in self.axis if self.tracker and axis.moves == "listener_yaw")
        by_hand = (a for a in turning if self.controller[a.controller].driver.lower() == "manual")
        return next(by_hand, None)

    def channels(self, controller: str) -> tuple[str, ...]:
        """The channels of a controller that are in use."""
        users: list[Axis | Relay] = [*self.axis, *(s.relay for s in self.speaker if s.relay)]
        return tuple(user.channel for user in users if user.controller == controller)
