"""A whole laboratory in software: the real drivers talk to emulators, and sound follows them."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats, Spectrum
from hrir.audio.interface import Recording
from hrir.campaign.loading import driver_settings
from hrir.campaign.plan import Plan, drive_of
from hrir.errors import InputError
from hrir.geometry.frames import LISTENER, SPEAKER, columns, to_spherical
from hrir.sets.response_set import ResponseSet
from hrir.simulation.conditions import CONDITIONS, Conditions, ambience, loudspeaker
from hrir.simulation.heads import Head, MeasuredHead, OpenArray, SphereHead
from hrir.simulation.room import LiveRoom, Room
from hrir.simulation.transducers import radiated, sampled
from rigs.drivers.manual import ManualSettings
from rigs.emulators.ideal import IdealPositioner, IdealSwitch
from rigs.emulators.operator import Rehearsed
from rigs.links import EmulatedLink
from rigs.protocols import Context, Driver, Settings, VirtualClock
from rigs.registry import find_driver

NOISE_AT_M = 1.4
"""The distance at which the sweep is the measure of the room's noise."""


class VirtualLab:
    """Simulated hardware, to pass as ``lab`` to `measure`, `check` or `jog`.

    The real drivers talk to emulated controllers, and the sound follows where the emulated axes
    stand. The campaign's ``[simulation]`` table sets the room, noise, distortion and clock drift.
    Time is simulated too, so nothing waits.

    Parameters
    ----------
    plan
        The plan that is to be measured.
    head
        Free-field responses to use as the listener, with a receiver for each microphone. By default
        a rigid sphere, or bare microphones for rooms and references.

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
    """Those that the campaign names, unless a subclass has its own."""

    def __init__(self, plan: Plan, head: ResponseSet | None = None) -> None:
        self.plan = plan
        self.clock = VirtualClock()
        self.ask: Callable[[str], None] | None = None
        """If set, it is given each request that a real run would make of the operator."""
        self.head = _listener(plan, head)
        self.head_name = "built in" if head is None else f"with checksum {_checksum(head):08x}"
        """Tells heads apart, so that a rehearsal is not resumed with another."""
        self.emulators: dict[str, Any] = {}
        """By controller: its emulator, or an ideal device where the driver has none."""
        self._repeats: Counter[int] = Counter()
        campaign = plan.campaign
        self.shared_clock = campaign.audio.input_device == campaign.audio.output_device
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
        self.room = _room(plan, self._conditions)

    def open_audio(self, plan: Plan) -> "VirtualLab":
        """The audio interface, which is the lab itself."""
        return self

    def open_controller(
        self, name: str, driver: Driver, settings: Settings, context: Context
    ) -> Any:
        """Open the real driver on the controller's emulator, or give an ideal device."""
        if isinstance(settings, ManualSettings) and context.ask:
            return Rehearsed(settings, context, self.emulators[name])
        if driver.emulate is None:  # A rehearsal runs no program and opens no port.
            return self.emulators[name]
        return driver.open(
            settings, replace(context, link=EmulatedLink(self.emulators[name], self.clock))
        )

    def close(self) -> None:
        """Nothing plays between takes, so there is nothing to silence."""

    def standing(self) -> dict[str, float]:
        """Where each axis really is, in degrees or metres."""
        return {
            axis.moves: (self.emulators[axis.controller].truth(axis.channel) - axis.offset)
            / axis.scale
            for axis in self.plan.campaign.axis
        }

    def responses(self, speaker: int) -> Floats:
        """(R, N) the exact responses from a speaker (from 0), at the rig's present position."""
        axes = self.standing()
        azimuth, elevation, distance = self.plan.geometry.speakers[speaker]
        # Rotations rather than the plan's kinematics, so that a wrong sign there would show.
        angles = [
            azimuth + axes.get("speaker_azimuth", 0),
            -elevation - axes.get("speaker_elevation", 0),
        ]
        source = Rotation.from_euler("ZY", angles, degrees=True).apply(
            [distance + axes.get("speaker_distance", 0), 0, 0]
        )
        listener = np.array([axes.get(f"listener_{name}", 0.0) for name in "xyz"])
        facing = Rotation.from_euler("Z", axes.get("listener_yaw", 0), degrees=True)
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
        paths = [
            (number, signals[speaker.output], self.responses(number))
            for number, speaker in enumerate(campaign.speaker)
            if speaker.output in signals
            and (
                not speaker.relay
                or self.emulators[speaker.relay.controller].truth(speaker.relay.channel)
            )
        ]
        taps = max((path.shape[-1] for *_, path in paths), default=0)
        size = fft.next_fast_len(max(map(len, signals.values())) + taps + rate // 10, real=True)
        level = 10 ** (campaign.sweep.level_dbfs / 20)
        frequency_hz, conditions = fft.rfftfreq(size, 1 / rate), self._conditions
        sounds = [
            radiated(signal, size, rate, level, settings.distortion, conditions.bass_distortion)
            * self.loudspeaker(number, frequency_hz)
            for number, signal, _ in paths
        ]

        # The noise depends on the take alone, so a resumed campaign equals an unbroken one.
        take = [self.standing(), {o: (len(s), float(s.max())) for o, s in signals.items()}]
        key = zlib.crc32(repr(take).encode())
        self._repeats[key] += 1
        samples = np.empty((len(self.plan.inputs), frames), np.float32)
        seed = [settings.seed, key, self._repeats[key]]
        room = self.ambience(np.random.default_rng([*seed, len(samples)]), frames)
        for channel in range(len(samples)):
            spectrum = np.zeros(size // 2 + 1, complex)
            if channel < len(self.plan.microphones):
                for sound, (*_, path) in zip(sounds, paths, strict=True):
                    spectrum += sound * fft.rfft(path[channel], size)
            elif loopback and loopback.output in signals:
                spectrum += fft.rfft(signals[loopback.output].astype(float), size)
            if conditions.coupling_hz:
                spectrum *= 1j * frequency_hz / (1j * frequency_hz + conditions.coupling_hz)
            heard = sampled(spectrum, size, frames, settings.latency_s * rate, settings.drift_ppm)
            if channel < len(room):
                heard += room[channel] * (level / np.sqrt(2) / NOISE_AT_M)
            noise = np.random.default_rng([*seed, channel])
            samples[channel] = heard + noise.normal(0, 10 ** (settings.noise_dbfs / 20), frames)
        self.clock.sleep(frames / rate)
        return Recording(np.clip(samples, -1, 1, out=samples))


def _checksum(head: ResponseSet) -> int:
    total = 0
    for _, block in head.blocks():
        total = zlib.crc32(block.astype(np.float32).tobytes(), total)
    return total


def _room(plan: Plan, conditions: Conditions) -> Room | None:
    campaign = plan.campaign
    places = np.vstack([columns(plan.points, LISTENER), columns(plan.points, SPEAKER), np.zeros(3)])
    air = campaign.audio.sample_rate, campaign.speed_of_sound_m_s
    reverberation_s = campaign.simulation.reverberation_s
    if reverberation_s is None:
        reverberation_s = 0.4 if campaign.in_room else conditions.reverberation_s
    if not campaign.in_room and (conditions.floor or conditions.reverberation_s):
        # Room for an arm's whole travel, so that a reference with fewer places gets the same.
        for end in plan.geometry.limits.get("speaker_elevation", ()):
            height_m = plan.points["distance_m"].max() * np.sin(np.radians(end))
            places = np.vstack([places, [0, 0, height_m]])
        return LiveRoom(LiveRoom.corners_around(places), reverberation_s, *air, conditions.floor)
    return Room(Room.corners_around(places), reverberation_s, *air) if reverberation_s else None


def _listener(plan: Plan, head: ResponseSet | None) -> Head:
    campaign = plan.campaign
    rate, speed = campaign.audio.sample_rate, campaign.speed_of_sound_m_s
    if head is None:
        if campaign.traits.has_head:
            return SphereHead(plan.receivers_m, rate, speed)
        # A reference must hold nothing that a measured head lacks, or dividing by it would show.
        return OpenArray(plan.receivers_m, rate, speed, flat=campaign.traits.is_reference)
    if len(head.receivers) != len(plan.microphones):
        raise InputError(
            f"The head has {len(head.receivers)} receivers, but the campaign has "
            f"{len(plan.microphones)} microphones. Choose a file that matches."
        )
    return MeasuredHead(head, rate, speed)
