"""The virtual lab: real drivers move emulated axes, and the sound is simulated from there."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats, Spectrum
from hrir.audio.interface import Recording, Stream
from hrir.campaign.headphone_keys import cups
from hrir.campaign.loading import driver_settings
from hrir.campaign.plan import Plan, drive_of
from hrir.errors import InputError
from hrir.geometry.frames import LISTENER, SPEAKER, columns, to_spherical
from hrir.sets.response_set import ResponseSet
from hrir.sets.room import Room as KnownRoom
from hrir.simulation.conditions import CONDITIONS, Conditions, ambience, loudspeaker, motor_noise
from hrir.simulation.headphones import VirtualHeadphones
from hrir.simulation.heads import Head, MeasuredHead, OpenArray, SphereHead
from hrir.simulation.motion import TURNING, AxisHistory, WatchedClock
from hrir.simulation.room import LiveRoom, Room, resized
from hrir.simulation.shoebox import AT_ZERO_M, Shoebox
from hrir.simulation.stream import BLOCK_S, EndlessNoise, VirtualStream
from hrir.simulation.subject import ANGLES, VirtualSubject
from hrir.simulation.time_varying_convolution import MovingConvolution
from hrir.simulation.transducers import radiated, sampled
from rigs.drivers.manual import ManualSettings
from rigs.emulators.ideal import IdealPositioner, IdealSwitch
from rigs.emulators.operator import Rehearsed
from rigs.links import EmulatedLink
from rigs.protocols import Context, Driver, Settings
from rigs.registry import find_driver

NOISE_AT_M = 1.4
"""Room noise is given relative to the sweep's level at this distance."""
CLEAR_M = 0.3
"""The least clearance from the walls at which the rig's zero is simulated inside the room."""


class VirtualLab:
    """Simulated hardware, to pass as ``lab`` to `measure`, `check` or `jog`.

    The real drivers talk to emulated controllers, and the sound follows where the emulated axes
    stand. The campaign's ``[simulation]`` table sets the reverberation, noise, distortion and
    clock drift, and its ``[room]`` the walls. Time is simulated too, so nothing waits.

    Parameters
    ----------
    plan
        The plan that is to be measured.
    head
        Free-field responses to use as the listener, with a receiver for each microphone. By default
        a rigid sphere, or bare microphones for rooms and references. For a campaign of headphones,
        their seatings.

    Raises
    ------
    InputError
        If `head` does not fit the campaign.

    Examples
    --------
    >>> hrir.write_template("turntable", "head.toml")
    >>> lab = hrir.VirtualLab(hrir.make_plan(hrir.load_campaign("head.toml")))
    >>> lab.standing(), len(lab.responses(0))
    ({'listener_yaw': 0.0}, 2)
    """

    simulated = True
    shared_clock = True
    description: Mapping[str, str] = {"device": "virtual lab"}
    conditions: Conditions | None = None
    """A subclass sets this to override the campaign's ``simulation.conditions``."""
    output_share = 0.5
    """The share of the latency in the output path. It matters only while an axis moves."""

    def __init__(self, plan: Plan, head: ResponseSet | None = None) -> None:
        self.plan = plan
        self.clock = WatchedClock()
        self.ask: Callable[[str], None] | None = None
        """If set, it is given each request that a real run would make of the operator."""
        worn = plan.campaign.traits.is_headphones
        self.head = _head(plan, None if worn else head)
        self.head_name = "built in" if head is None else f"with checksum {_checksum(head):08x}"
        """Identifies the head, so that a simulated run is not resumed with a different one."""
        self.emulators: dict[str, Any] = {}
        """By controller: its emulator, or an ideal device where the driver has none."""
        self._repeats: Counter[int] = Counter()
        campaign = plan.campaign
        self.shared_clock = campaign.audio.input_device == campaign.audio.output_device
        self.subject = campaign.tracker and VirtualSubject(
            campaign.tracker, self.clock, lambda: self.standing()
        )
        """With a ``[tracker]``: the person whose head the sound and the tracker follow."""
        self._ahead_s = 0.0
        for name, controller in campaign.controller.items():
            if not campaign.channels(name):
                continue
            driver = find_driver(controller.driver)
            axes = [axis for axis in campaign.axis if axis.controller == name]
            speeds = {axis.channel: drive_of(axis).speed * abs(axis.scale) for axis in axes}
            context = Context(campaign.channels(name), self.clock, folder=campaign.folder)
            if driver.emulate:
                emulator: Any = driver.emulate(driver_settings(campaign, name), context, speeds)
            else:
                emulator = IdealPositioner(context, speeds) if axes else IdealSwitch(context)
            self.emulators[name] = emulator
        self._conditions = self.conditions or CONDITIONS[campaign.simulation.conditions]
        self.room = None if worn else _room(plan, self._conditions)
        self.headphones = None
        """For a campaign of headphones. In ordinary conditions, their first seating leaks."""
        if worn:
            rate, seed = campaign.audio.sample_rate, campaign.simulation.seed
            self.headphones = VirtualHeadphones(rate, seed, head)
            self.headphones.leaks |= {1: (0, 1)} if self._conditions.first_seating_leaks else {}
            self._conditions = replace(self._conditions, two_way=False, dsp_delay=False)

    def reseat(self, take: int) -> None:
        """Put the headphones on again. Their seating depends only on the take's number."""
        if self.headphones:
            self.headphones.take = take

    def open_audio(self, plan: Plan) -> "VirtualLab":
        """Return the audio interface, which is the lab itself."""
        return self

    def open_controller(
        self, name: str, driver: Driver, settings: Settings, context: Context
    ) -> Any:
        """Open the real driver on the controller's emulator, or return an ideal device."""
        if driver.role == "tracker":
            if not self.subject:
                raise InputError("This virtual lab has no subject. Use a plan with a [tracker].")
            return self.subject.tracker(settings)
        if isinstance(settings, ManualSettings) and context.ask:
            return Rehearsed(settings, context, self.emulators[name])
        if driver.emulate is None:  # A simulated run starts no program and opens no port.
            return self.emulators[name]
        return driver.open(
            settings, replace(context, link=EmulatedLink(self.emulators[name], self.clock))
        )

    def close(self) -> None:
        """Nothing plays between takes, so there is nothing to silence."""

    def standing(self) -> dict[str, float]:
        """Return the true position of each axis, in degrees or metres."""
        return {
            axis.moves: (self.emulators[axis.controller].truth(axis.channel) - axis.offset)
            / axis.scale
            for axis in self.plan.campaign.axis
        }

    def responses(self, speaker: int) -> Floats:
        """Return the true (R, N) responses from a speaker (from 0), at the rig's position."""
        return self.responses_at(speaker, self._posed())

    def responses_at(self, speaker: int, axes: Mapping[str, float]) -> Floats:
        """Return the true (R, N) responses for given axis positions. An absent axis is at 0."""
        if self.headphones:
            return self.headphones.responses(cups(self.plan.campaign).index(speaker + 1))
        azimuth, elevation, distance = self.plan.geometry.speakers[speaker]
        # This avoids the plan's kinematics, so that a wrong sign there shows in the tests.
        angles = [
            azimuth + axes.get("speaker_azimuth", 0),
            -elevation - axes.get("speaker_elevation", 0),
        ]
        source = Rotation.from_euler("ZY", angles, degrees=True).apply(
            [distance + axes.get("speaker_distance", 0), 0, 0]
        )
        listener = np.array([axes.get(f"listener_{name}", 0.0) for name in "xyz"])
        yaw, pitch, roll = (axes.get(f"listener_{name}", 0) for name in ANGLES)
        facing = Rotation.from_euler("ZYX", [yaw, -pitch, roll], degrees=True)
        direct = self.head.responses(to_spherical(facing.inv().apply(source - listener)))
        if self.room is None:
            return direct
        total = self.room.reflections(self.head, source, listener, facing)
        total = np.pad(total, ((0, 0), (0, max(direct.shape[1] - total.shape[1], 0))))
        total[:, : direct.shape[1]] += direct
        return total

    def loudspeaker(self, speaker: int, frequency_hz: Floats) -> Spectrum:
        """The frequency response of a speaker (from 0)."""
        return loudspeaker(self._conditions, speaker, frequency_hz)

    def ambience(self, random: np.random.Generator, frames: int) -> Floats:
        """(microphones, frames) of room noise, for a sweep that is heard with an RMS of 1."""
        shape = len(self.plan.microphones), frames
        return ambience(self._conditions, random, shape, self.plan.campaign.audio.sample_rate)

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        """Play (n,) signals by output number, and record `frames` samples of the plan's inputs."""
        campaign, rate = self.plan.campaign, self.plan.campaign.audio.sample_rate
        settings, loopback = campaign.simulation, campaign.audio.loopback
        self._ahead_s = frames / rate / 2  # A subject is heard as in the middle of the take.
        paths = [
            (number, signals[speaker.output], self.responses(number))
            for number, speaker in enumerate(campaign.speaker)
            if speaker.output in signals and self._connected(number)
        ]
        self._ahead_s = 0
        taps = max((path.shape[-1] for *_, path in paths), default=0)
        size = fft.next_fast_len(max(map(len, signals.values())) + taps + rate // 10, real=True)
        sounds = [self._radiated(number, signal, size) for number, signal, _ in paths]
        samples = np.empty((len(self.plan.inputs), frames), np.float32)
        seed = self._seed(signals)
        room = self.ambience(np.random.default_rng([*seed, len(samples)]), frames)
        for channel in range(len(samples)):
            spectrum = np.zeros(size // 2 + 1, complex)
            if channel < len(self.plan.microphones):
                for sound, (*_, path) in zip(sounds, paths, strict=True):
                    spectrum += sound * fft.rfft(path[channel], size)
            elif loopback and loopback.output in signals:
                spectrum += fft.rfft(signals[loopback.output].astype(float), size)
            spectrum = self._coupled(spectrum, size)
            heard = sampled(spectrum, size, frames, settings.latency_s * rate, settings.drift_ppm)
            if channel < len(room):
                heard += room[channel] * self._heard_rms
            noise = np.random.default_rng([*seed, channel])
            samples[channel] = heard + noise.normal(0, 10 ** (settings.noise_dbfs / 20), frames)
        self.clock.sleep(frames / rate)
        return Recording(np.clip(samples, -1, 1, out=samples))

    @contextmanager
    def repeat(self, signals: Mapping[int, Floats], period: int) -> Iterator[Stream]:
        """Play (n,) signals, by output number, once every `period` samples, and record.

        The sound follows the axes as they move. Each repetition is distorted separately.

        Raises
        ------
        InputError
            If a subclass changes `play_record` or `responses` and has no `repeat` of its own.
        """
        self._require_own_sound()
        campaign, rate = self.plan.campaign, self.plan.campaign.audio.sample_rate
        settings, ears = campaign.simulation, len(self.plan.microphones)
        speakers = [n for n, speaker in enumerate(campaign.speaker) if speaker.output in signals]
        track = AxisHistory(self.clock.now(), self._posed(), settings.speed_ripple)
        air = MovingConvolution(self.responses_at, speakers, ears, round(BLOCK_S * rate))
        noise, motor = self._endless_noises(self._seed(signals))
        before_s = self.output_share * settings.latency_s
        stream = VirtualStream(
            sounds=self._sounds(signals, speakers),
            period=period,
            air=air if speakers else None,
            track=track,
            connected=lambda: [self._connected(number) for number in speakers],
            noise=noise,
            motor=motor,
            microphones=ears,
            clock=self.clock,
            rate_hz=rate,
            latencies_s=(before_s, settings.latency_s - before_s),
            drift_ppm=settings.drift_ppm,
        )
        self.clock.watcher = lambda: track.add(self.clock.now(), self._posed())
        try:
            yield stream
        finally:
            self.clock.watcher = None
            stream.close()

    def _posed(self) -> dict[str, float]:
        """The axis positions, with a tracked subject's head movement added."""
        axes = self.standing()
        return self.subject.posed(axes, self.clock.now() + self._ahead_s) if self.subject else axes

    def _require_own_sound(self) -> None:
        """Refuse a subclass whose `play_record` or `responses` a stream would bypass."""
        for owner in (self, *type(self).__mro__):
            if "repeat" in vars(owner):
                return
            for name, instead in (("play_record", "repeat"), ("responses", "responses_at")):
                if name in vars(owner):
                    raise InputError(
                        f"{type(self).__name__} has its own `{name}`, whose sound continuous "
                        f"rotation would not use. Override `{instead}` for that, or set "
                        "rotation.continuous = false."
                    )

    def _sounds(self, signals: Mapping[int, Floats], speakers: list[int]) -> list[Floats]:
        """Each speaker's output, then the loopback's, after the inputs' high-pass filter."""
        campaign, rate = self.plan.campaign, self.plan.campaign.audio.sample_rate
        size = fft.next_fast_len(max(map(len, signals.values()), default=0) + rate // 10, real=True)

        def sound(spectrum: Spectrum) -> Floats:
            return np.asarray(fft.irfft(self._coupled(spectrum, size), size), np.float32)

        loopback = campaign.audio.loopback
        looped = signals.get(loopback.output) if loopback else None
        return [
            *(
                sound(self._radiated(n, signals[campaign.speaker[n].output], size))
                for n in speakers
            ),
            np.zeros(0) if looped is None else sound(fft.rfft(looped.astype(float), size)),
        ]

    def _endless_noises(self, seed: list[int]) -> tuple[EndlessNoise, EndlessNoise | None]:
        """The background noise of every input, and the motors' noise at the microphones."""
        settings, rate = self.plan.campaign.simulation, self.plan.campaign.audio.sample_rate
        ears, (still, moving) = len(self.plan.microphones), np.random.default_rng(seed).spawn(2)

        def noise(frames: int) -> Floats:
            white = still.normal(
                0, 10 ** (settings.noise_dbfs / 20), (len(self.plan.inputs), frames)
            )
            white[:ears] += self.ambience(still, frames) * self._heard_rms
            return white

        if settings.motor_noise_dbfs is not None:
            rms = 10 ** (settings.motor_noise_dbfs / 20)
        elif self._conditions.motor_db is not None:
            rms = 10 ** (self._conditions.motor_db / 20) * self._heard_rms
        else:
            return EndlessNoise(noise, rate), None
        motor = EndlessNoise(lambda frames: rms * motor_noise(moving, (ears, frames), rate), rate)
        return EndlessNoise(noise, rate), motor

    @property
    def _level(self) -> float:
        return float(10 ** (self.plan.campaign.sweep.level_dbfs / 20))

    @property
    def _heard_rms(self) -> float:
        return float(self._level / np.sqrt(2) / NOISE_AT_M)

    def _connected(self, speaker: int) -> bool:
        relay = self.plan.campaign.speaker[speaker].relay
        return not relay or bool(self.emulators[relay.controller].truth(relay.channel))

    def _radiated(self, speaker: int, signal: Floats, size: int) -> Spectrum:
        campaign, rate = self.plan.campaign, self.plan.campaign.audio.sample_rate
        shares = campaign.simulation.distortion, self._conditions.bass_distortion
        sound = radiated(signal, size, rate, self._level, *shares)
        return sound * self.loudspeaker(speaker, fft.rfftfreq(size, 1 / rate))

    def _coupled(self, spectrum: Spectrum, size: int) -> Spectrum:
        if not (corner_hz := self._conditions.coupling_hz):
            return spectrum
        s = 1j * fft.rfftfreq(size, 1 / self.plan.campaign.audio.sample_rate)
        return np.asarray(spectrum * (s / (s + corner_hz)))

    def _seed(self, signals: Mapping[int, Floats]) -> list[int]:
        """A seed from the take alone, so that a resumed campaign equals an uninterrupted one."""
        take = [self.standing(), {o: (len(s), float(s.max())) for o, s in signals.items()}]
        take += [{"seating": self.headphones.take}] if self.headphones else []
        key = zlib.crc32(repr(take).encode())
        self._repeats[key] += 1
        return [self.plan.campaign.simulation.seed, key, self._repeats[key]]


def _turning(plan: Plan) -> tuple[str, ...]:
    """The axes that may turn during a sound."""
    axes = plan.campaign.axis if plan.campaign.rotation.continuous else ()
    return tuple(axis.moves for axis in axes if axis.moves in TURNING)


def _checksum(head: ResponseSet) -> int:
    total = 0
    for _, block in head.blocks():
        total = zlib.crc32(block.astype(np.float32).tobytes(), total)
    return total


def _room(plan: Plan, conditions: Conditions) -> Room | None:
    campaign, known = plan.campaign, plan.campaign.room.known
    places = np.vstack([columns(plan.points, LISTENER), columns(plan.points, SPEAKER), np.zeros(3)])
    air = campaign.audio.sample_rate, campaign.speed_of_sound_m_s
    reverberation_s = campaign.simulation.reverberation_s
    if reverberation_s is None:
        reverberation_s = 0.4 if campaign.in_room else conditions.reverberation_s
    if not campaign.in_room and (conditions.floor or conditions.reverberation_s):
        # Fit the arm's whole travel, so that a reference with fewer positions gets the same room.
        for end in plan.geometry.limits.get("speaker_elevation", ()):
            height_m = plan.points["distance_m"].max() * np.sin(np.radians(end))
            places = np.vstack([places, [0, 0, height_m]])
        corners = LiveRoom.corners_around(places)
        if known:
            reach = np.linalg.norm(places, axis=1).max() * np.array([[1, 1, 0], [-1, -1, 0]])
            corners = _walls(known, corners, np.vstack([places, reach]))
        return LiveRoom(corners, reverberation_s, *air, conditions.floor, turning=_turning(plan))
    if not reverberation_s:
        return None
    usual = Room(Room.corners_around(places), reverberation_s, *air, turning=_turning(plan))
    if not known:
        return usual
    reach_m = np.linalg.norm(plan.receivers_m, axis=1).max()
    listeners = columns(plan.points, LISTENER)
    places = np.vstack([columns(plan.points, SPEAKER), listeners - reach_m, listeners + reach_m])
    corners = _walls(known, Room.corners_around(places), places)
    # The preflight measures at zero. If that is a corner, the walls raise the bass eightfold.
    is_free = (corners * [[-1], [1]]).min() > reach_m + CLEAR_M
    parked = None if is_free or np.abs(listeners).max(axis=1).min() < AT_ZERO_M else usual
    return Shoebox(corners, reverberation_s, *air, plan.receivers_m, parked, turning=usual.turning)


def _walls(known: KnownRoom, usual_m: Floats, places_m: Floats) -> Floats:
    if known.corners_m is not None:
        return known.corners_m
    return resized(usual_m, places_m, known.volume_m3)


def _head(plan: Plan, head: ResponseSet | None) -> Head:
    campaign = plan.campaign
    rate, speed = campaign.audio.sample_rate, campaign.speed_of_sound_m_s
    if head is None:
        if campaign.traits.has_head:
            return SphereHead(plan.receivers_m, rate, speed)
        # A reference gets a flat pulse, or dividing by it would boost a measured head's treble.
        return OpenArray(plan.receivers_m, rate, speed, flat=campaign.traits.is_reference)
    if head.traits.is_headphones:
        raise InputError("The virtual lab's head cannot be headphones. Give --head a head's file.")
    if len(head.receivers) != len(plan.microphones):
        raise InputError(
            f"The head has {len(head.receivers)} receivers, but the campaign has "
            f"{len(plan.microphones)} microphones. Choose a file that matches."
        )
    return MeasuredHead(head, rate, speed, smooth=bool(_turning(plan)))
