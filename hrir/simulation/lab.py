"""A whole laboratory in software: the real drivers talk to emulators, and sound follows them."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from hrir.arrays import Floats
from hrir.audio.interface import Recording
from hrir.campaign.loading import driver_settings
from hrir.campaign.plan import Plan, drive_of
from hrir.errors import InputError
from hrir.geometry.frames import to_spherical
from hrir.simulation.heads import Head, MeasuredHead, OpenArray, SphereHead
from hrir.simulation.transducers import radiated, sampled
from hrir.store.sets import ResponseSet
from rigs.links import EmulatedLink
from rigs.protocols import Context, Emulator, VirtualClock
from rigs.registry import find_driver


class VirtualLab:
    """Stands in for the hardware of a plan, as its campaign's [simulation] table describes.

    The listener is a rigid sphere, an open array for rooms and references, or `head`.
    """

    simulated = True
    shared_clock = True
    description: Mapping[str, str] = {"device": "virtual lab"}

    def __init__(self, plan: Plan, head: ResponseSet | None = None) -> None:
        self.plan = plan
        self.clock = VirtualClock()
        self.ask: Callable[[str], None] | None = None
        self.head = _listener(plan, head)
        self.emulators: dict[str, Emulator] = {}
        self._repeats: Counter[int] = Counter()
        campaign = plan.campaign
        self.shared_clock = campaign.audio.input_device == campaign.audio.output_device
        for name, controller in campaign.controller.items():
            emulate = find_driver(controller.driver).emulate
            if emulate is None:
                raise InputError(
                    f"The driver {controller.driver!r} has no emulator. Rehearse with another one."
                )
            axes = [axis for axis in campaign.axis if axis.controller == name]
            speeds = {axis.channel: drive_of(axis).speed * abs(axis.scale) for axis in axes}
            context = Context(campaign.channels(name), self.clock, folder=campaign.folder)
            self.emulators[name] = emulate(driver_settings(campaign, name), context, speeds)

    def open_audio(self, plan: Plan) -> "VirtualLab":
        return self

    def context(self, plan: Plan, controller: str) -> Context:
        link = EmulatedLink(self.emulators[controller], self.clock)
        campaign = plan.campaign
        return Context(campaign.channels(controller), self.clock, link, self.ask, campaign.folder)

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
        """(R, N) the truth from a speaker (from 0) to the microphones, as the rig stands now."""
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
        return self.head.responses(to_spherical(facing.inv().apply(source - listener)))

    def play_record(self, signals: Mapping[int, Floats], frames: int) -> Recording:
        campaign, rate = self.plan.campaign, self.plan.campaign.audio.sample_rate
        settings, loopback = campaign.simulation, campaign.audio.loopback
        paths = {
            speaker.output: self.responses(number)
            for number, speaker in enumerate(campaign.speaker)
            if speaker.output in signals
        }
        taps = max((path.shape[-1] for path in paths.values()), default=0)
        size = fft.next_fast_len(max(map(len, signals.values())) + taps + rate // 10, real=True)
        level = 10 ** (campaign.sweep.level_dbfs / 20)
        sounds = {o: radiated(signals[o], size, rate, level, settings.distortion) for o in paths}

        # The noise depends on the take alone, so a resumed campaign equals an unbroken one.
        take = [self.standing(), {o: (len(s), float(s.max())) for o, s in signals.items()}]
        key = zlib.crc32(repr(take).encode())
        self._repeats[key] += 1
        samples = np.empty((len(self.plan.inputs), frames), np.float32)
        for channel in range(len(samples)):
            spectrum = np.zeros(size // 2 + 1, complex)
            if channel < len(self.plan.microphones):
                for output, path in paths.items():
                    spectrum += sounds[output] * fft.rfft(path[channel], size)
            elif loopback and loopback.output in signals:
                spectrum += fft.rfft(signals[loopback.output].astype(float), size)
            heard = sampled(spectrum, size, frames, settings.latency_s * rate, settings.drift_ppm)
            noise = np.random.default_rng([settings.seed, key, self._repeats[key], channel])
            samples[channel] = heard + noise.normal(0, 10 ** (settings.noise_dbfs / 20), frames)
        self.clock.sleep(frames / rate)
        return Recording(np.clip(samples, -1, 1, out=samples))


def _listener(plan: Plan, head: ResponseSet | None) -> Head:
    campaign = plan.campaign
    rate, speed = campaign.audio.sample_rate, campaign.speed_of_sound_m_s
    if head is None:
        model = SphereHead if campaign.kind in ("hrir", "brir") else OpenArray
        return model(plan.receivers_m, rate, speed)
    if len(head.receivers) != len(plan.microphones):
        raise InputError(
            f"The head has {len(head.receivers)} receivers, but the campaign has "
            f"{len(plan.microphones)} microphones. Choose a file that matches."
        )
    return MeasuredHead(head, rate, speed)
