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
"""The key that sets the size of each sampling."""
HEADPHONE_DEFAULTS: dict[str, dict[str, float]] = {
    "sweep": {"start_hz": 20, "level_dbfs": -40},  # They may be on a person's ears.
    "response": {"length_s": 0.1},
    "headphones": {},
}
"""The defaults that replace the usual ones in a campaign of the kind ``headphones``."""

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
    """Free text about the campaign. Further keys are stored too, and case does not matter."""

    model_config = ConfigDict(extra="allow")

    subject: Name | None = None
    """Who or what was measured."""
    author: str | None = None
    """Who measured it."""
    organization: str | None = None
    """The author's institution."""
    license: str | None = None
    """The terms under which the data may be used."""
    comment: str | None = None
    """Any remark."""
    temperature_c: Annotated[float, Field(ge=TEMPERATURES_C[0], le=TEMPERATURES_C[1])] | None = None
    """The air temperature, which sets the speed of sound and so the expected arrival times.
    Default: 20."""

    @model_validator(mode="before")
    @classmethod
    def _usual_spelling(cls, keys: Any) -> Any:
        # A campaign file must go on working, and resuming, whatever it gave as its date.
        return checked(keys, any_date=True) if isinstance(keys, dict) else keys


class Room(Section):
    """The room's walls, or its volume, or both. Its name belongs under `[metadata]`."""

    corners_m: tuple[Triple, ...] | None = None
    """Two opposite corners `[x, y, z]` of a box, in any order, or all eight, in the frame of the
    speakers and the grid. Sides are 0.1 to 1,000 m long."""
    volume_m3: Positive | None = None
    """The room's volume, which may not exceed the box's. Default: the box's."""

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
        """The room as it is stored with the responses, or None if the table is empty."""
        corners = self.corners_m and [list(corner) for corner in self.corners_m]
        return make_room(corners, self.volume_m3, ("corners_m", "volume_m3"))


class Loopback(Section):
    """A cable from an output to an input, on which latency and clock drift are measured."""

    output: Channel
    """An output of its own or, through a splitter, the output that all speakers use."""
    input: Channel
    """The input that the cable leads to."""


class Audio(Section):
    """The audio interface. Real hardware needs `device`, or `input_device` and `output_device`."""

    device: Name | None = None
    """Part of the name of a device that both plays and records."""
    input_device: Name | None = None
    """The device that records, if another one plays."""
    output_device: Name | None = None
    """The device that plays, if another one records."""
    sample_rate: int = Field(default=48000, ge=8000, le=limits.SAMPLE_RATE_HZ)
    """In hertz."""
    loopback: Loopback | None = None
    drift: Literal["auto", Timing] = "auto"
    """How clock drift is measured. `auto` takes the best method that the wiring allows."""
    compensation: Compensation = "resample"
    """How clock drift is removed."""
    buffer_s: Annotated[float, Field(gt=0, le=1)] | None = None
    """The buffer to ask the audio driver for. Raise it if takes have dropouts. Default: the
    driver's larger one, or 0.05 on WASAPI."""

    @model_validator(mode="after")
    def _one_way_to_name_devices(self) -> Self:
        pair = [self.input_device, self.output_device]
        if (self.device and any(pair)) or pair.count(None) == 1:
            raise ValueError("give either device, or both input_device and output_device.")
        return self


class Sweep(Section):
    """The excitation signal."""

    type: Kind = "exponential"
    """The kind of signal."""
    start_hz: float = Field(default=50, ge=1)
    """The lowest frequency. It is 20 for headphones, unless given."""
    stop_hz: Positive | None = None
    """The highest frequency, up to half the sample rate. Default: 21000, or 0.475 of the rate if
    that is less."""
    duration_s: float = Field(default=1.0, ge=0.05, le=limits.SWEEP_S)
    """The length of one sweep. For noise and MLS it is one cycle, which must outlast `decay_s`."""
    level_dbfs: float = Field(default=-18, ge=-120, le=0)
    """The peak level, which no output ever exceeds. It is -40 for headphones, unless given."""
    repeats: int = Field(default=1, ge=1, le=1000)
    """The number of excitations in one take. They are averaged after drift correction."""
    inverse: Method = "numerical"
    """How the inverse filter is made. `reversal` and `closed-form` are for sweeps only."""
    overlap: bool = False
    """Whether the speakers of one rig position sweep together. This needs an exponential sweep, an
    output for each speaker, and a loopback or drift markers."""
    harmonics: int = Field(default=3, ge=2, le=20)
    """With overlap: the highest harmonic that is kept out of other speakers' responses."""
    group_size: Annotated[int, Field(ge=1, le=100)] | None = None
    """With overlap: interleave so many speakers at a time, lengthening the sweep if need be."""


class Response(Section):
    """What is kept of each take."""

    length_s: Annotated[float, Field(ge=0.001, le=limits.RESPONSE_S)] | None = None
    """The length of a response, including the flight time. Default: 0.02; 1 in a room; 0.1 for
    headphones."""
    decay_s: Decay | None = None
    """The least time to wait until the room is quiet. With `auto`, the preflight measures it.
    Default: `"auto"`."""
    harmonic_decay_s: Annotated[float, Field(gt=0, le=limits.RESPONSE_S)] | None = None
    """With overlap: how long a harmonic's response lasts. Default: `decay_s`."""
    keep_recordings: bool = True
    """Whether the raw recordings of good takes are stored, so that they can be deconvolved
    again."""


class Quality(Section):
    """What makes a take good, and when a campaign stops."""

    attempts: int = Field(default=3, ge=1, le=100)
    """How often a position may be measured. The best attempt is kept."""
    stop_after: int = Field(default=5, ge=1)
    """The campaign stops after this many flagged positions in a row."""
    min_snr_db: float = 45
    """The least ratio of peak to noise in each microphone's response. Unless this is given, a head
    or a reference may have less, as long as no band's error exceeds `max_error_db`."""
    max_drift_ppm: float = Field(default=1000, gt=0, le=limits.DRIFT_PPM)
    """The largest estimate of clock drift that is accepted."""
    arrival_tolerance_s: Positive | None = None
    """How far the first arrival may be from its expected time. Default: 0.001; 0.005 in a room."""
    transients: bool = True
    """Whether takes are searched for sudden noises, and for the sound of a dropout."""
    max_error_db: float = Field(default=0.5, gt=0, le=20)
    """How much a disturbance may change any third-octave band of a response that is kept."""
    control_takes: bool = True
    """Whether a position is measured again now and then, to stop if the set-up has changed."""


class Rotation(Section):
    """Measuring while the table turns."""

    continuous: bool = False
    """Whether the table turns at an even speed while the sweeps repeat. The grid then says where
    responses are wanted."""
    speed_deg_per_s: Annotated[float, Field(gt=0, le=360)] | None = None
    """The table's speed. Default: the fastest that samples the azimuth densely enough for 16
    kHz."""


class Headphones(Section):
    """For the kind `headphones`, which has two microphones, two speakers, and no rig or grid."""

    seatings: int = Field(default=10, ge=1, le=100)
    """How often the headphones are put on and measured. More can be added to a measured file."""
    max_leak_db: float = Field(default=LEAK_DB, gt=0, le=60)
    """How much bass a side may lack, compared with its other seatings. Compared with the other
    side, it may lack 3 dB more."""


class Microphone(Section):
    """One microphone. Two are ears, unless the kind is `room`.

    The left ear is known by its name or its positive y, and is otherwise the first.
    """

    name: Name | None = None
    """A name that no other microphone has. Default: `left` and `right`, or `input N`."""
    input: Channel
    """The audio interface's input."""
    position_m: Triple | None = None
    """`[x, y, z]`: ahead, left and up from the listener's centre. Default: y = ±0.09 for a head's
    ears; otherwise 0."""


class Relay(Section):
    """The relay that connects a speaker to an output that it shares with others."""

    controller: str
    """The name of the relay board's controller."""
    channel: Name
    """The relay's number, from 1."""


class Speaker(Section):
    """Where a speaker is with all axes at zero: a direction and distance, or `position_m`.

    A headphone cup needs only its `output`. The first is the left one, unless an azimuth or a
    position says otherwise.
    """

    output: Channel
    """The audio interface's output. Speakers can share one only through relays."""
    azimuth_deg: float = Field(default=0, ge=-360, le=360)
    """Counter-clockwise from straight ahead."""
    elevation_deg: float = Field(default=0, ge=-180, le=270)
    """Up from the horizontal plane."""
    distance_m: Annotated[float, Field(gt=0, le=1000)] | None = None
    """From the listener's centre."""
    position_m: Triple | None = None
    """`[x, y, z]`, in place of the direction and distance."""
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
    """One motor controller or relay board, under any name."""

    model_config = ConfigDict(extra="allow")

    driver: str
    """The name of a built-in driver or a plug-in. The driver's own keys go beside it."""


class Tracker(Section):
    """The head tracker of a living subject."""

    model_config = ConfigDict(extra="allow")

    driver: str
    """`opentrack`, `osc` or a plug-in. The driver's own keys go beside it."""
    tolerance_deg: float = Field(default=2.5, ge=0.1, le=30)
    """How far yaw and pitch may be from their targets. Roll may be off by twice as much."""
    tolerance_m: Annotated[float, Field(gt=0, le=1)] | None = None
    """How far the head may be displaced, if the tracker gives positions. Default: 0.025; 0.1 on a
    swivel chair."""
    on_table: bool = False
    """Whether the tracker's frame turns with the table. Otherwise it is fixed in the room."""
    invert: tuple[Literal["yaw", "pitch", "roll"], ...] = ()
    """Angles that this sender gives with the opposite sign to its driver's usual one."""
    guide_output: Channel | None = None
    """An output for quiet tones that tell the subject which way to move."""


class Axis(Section):
    """One motion of the rig. Its value is in degrees or metres."""

    controller: str
    """The name of the controller that drives it."""
    channel: Name = "X"
    """The controller's name for this axis."""
    moves: Motion
    """What the axis moves. No two axes may move the same thing."""
    scale: float = 1
    """Machine position = offset + scale × value. A negative scale reverses the axis."""
    offset: float = 0
    """The machine position at which the value is 0."""
    limits: tuple[float, float]
    """`[low, high]` of the value. The rig is never sent past them."""
    settle_s: float = Field(default=0.2, ge=0, le=600)
    """The wait after a move."""
    speed_per_s: Positive | None = None
    """Degrees or metres a second, for the route, the predicted duration and deadlines. It does not
    set the motor's speed."""
    acceleration_per_s2: Positive | None = None
    """Used as `speed_per_s` is, and for the run-up of a continuous turn. A gentler ramp in the
    firmware takes its place."""
    backlash: float = 0
    """Approach every target over this distance: upwards if positive, downwards if negative."""
    tolerance: Positive | None = None
    """How far the position that is read back may be from the target. Default: 0.25°, or 0.002 m."""
    motor_off: bool = False
    """Whether the motor is switched off during takes. It is refused for `speaker_elevation` and
    `listener_z`, which could drop."""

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
    """Evenly spaced values from `start` to `stop`, including both ends."""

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
    """A table of positions, or a SOFA file whose source positions are copied."""
    sampling: Literal["equiangular", "equal-area", "gauss", "lebedev", "fibonacci"] | None = None
    """A named sampling of the sphere, in place of `file`."""
    step_deg: Annotated[float, Field(gt=0, le=90)] | None = None
    """The spacing of `equiangular` and `equal-area`."""
    order: Annotated[int, Field(ge=0)] | None = None
    """For `gauss`: the highest order of spherical harmonics to resolve."""
    count: Annotated[int, Field(ge=1)] | None = None
    """The number of directions of `lebedev` and `fibonacci`."""
    min_elevation_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Directions below this are left out."""
    azimuth_deg: GridValues | None = None
    """The sources' azimuths, from -720 to 720. Default: the speakers'."""
    elevation_deg: GridValues | None = None
    """The sources' elevations, from -180 to 270. Default: the speakers'."""
    distance_m: GridValues | None = None
    """The sources' distances, above 0. Default: the speakers'."""
    x_m: GridValues | None = None
    """The listener's positions ahead of the origin, in place of source positions. Every speaker is
    measured at each pose. Default: 0."""
    y_m: GridValues | None = None
    """The listener's positions to the left of the origin. Default: 0."""
    z_m: GridValues | None = None
    """The listener's positions above the origin. Default: 0."""
    yaw_deg: GridValues | None = None
    """The listener's rotations, counter-clockwise. Default: 0."""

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
    """The virtual lab of `--simulate`. A real run ignores this table."""

    conditions: Literal["clean", "ordinary"] = "clean"
    """`ordinary` adds modest two-way speakers with DSP, AC coupling, noise, a floor and a live
    room."""
    latency_s: float = Field(default=0.04321, ge=0, le=1)
    """The latency of the audio interface."""
    drift_ppm: float = Field(default=35, ge=-limits.DRIFT_PPM, le=limits.DRIFT_PPM)
    """The drift of the recorder's clock."""
    noise_dbfs: float = Field(default=-110, le=0)
    """The RMS level of white noise on every input."""
    distortion: float = Field(default=0.001, ge=0, le=0.3)
    """The second harmonic relative to the fundamental, at `level_dbfs`. The third is half of it."""
    reverberation_s: Annotated[float, Field(ge=0, le=10)] | None = None
    """The reverberation time of the `[room]`, or else of a shoebox around the rig. Default: 0; 0.3
    if ordinary; 0.4 in a room."""
    speed_ripple: float = Field(default=0, ge=0, le=0.2)
    """The fraction by which a turning axis's speed varies: half of it once a turn, and half 24
    times a turn. The controller does not see it."""
    motor_noise_dbfs: Annotated[float, Field(le=0)] | None = None
    """The RMS level of motor noise at the microphones during a continuous turn. Default: none;
    faint if ordinary."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random noise."""


def _or_tables(schema: dict[str, Any]) -> None:
    """Let the JSON schema accept an entry that names a table, as `load_campaign` does."""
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
    """Free text, which is stored with the responses."""
    kind: kinds.KindName = "hrir"
    """What is measured: a head, the microphones with no head, a head in a room, a room, or
    headphones. Defaults "in a room" are those of `brir` and `room`."""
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
        """The folder that relative paths start from."""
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
        """The yaw axis if it is manual and tracked, so that the subject turns it. Otherwise
        None."""
        turning = (axis for axis in self.axis if self.tracker and axis.moves == "listener_yaw")
        by_hand = (a for a in turning if self.controller[a.controller].driver.lower() == "manual")
        return next(by_hand, None)

    def channels(self, controller: str) -> tuple[str, ...]:
        """The channels of a controller that are in use."""
        users: list[Axis | Relay] = [*self.axis, *(s.relay for s in self.speaker if s.relay)]
        return tuple(user.channel for user in users if user.controller == controller)
