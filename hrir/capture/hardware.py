"""Where a session gets its audio interface and its controllers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from hrir.audio.interface import AudioInterface
from hrir.campaign.model import Campaign
from hrir.campaign.plan import Plan
from hrir.errors import InputError
from rigs.protocols import Clock, Context, Driver, Settings, WallClock


class Lab(Protocol):
    """The real hardware, or a simulation of all of it."""

    @property
    def simulated(self) -> bool: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def ask(self) -> Callable[[str], None] | None:
        """Shows the operator a request and waits until it is done; None if nobody is there."""

    def open_audio(self, plan: Plan) -> AudioInterface: ...

    def open_controller(
        self, name: str, driver: Driver, settings: Settings, context: Context
    ) -> Any:
        """A `Positioner` or a `Switch`, as the driver's role says."""


@dataclass(frozen=True)
class Hardware:
    """The audio devices and serial ports that the campaign file names.

    Parameters
    ----------
    ask : callable, optional
        Shows the operator a request and returns once it is done, as `input` does. Without it,
        a run stops where it needs a person.
    clock : rigs.protocols.Clock
        What waits are timed by; the computer's own by default.
    """

    ask: Callable[[str], None] | None = None
    clock: Clock = field(default_factory=WallClock)
    simulated: bool = field(default=False, init=False)

    def open_audio(self, plan: Plan) -> AudioInterface:
        from hrir.audio.portaudio import open_interface

        audio = plan.campaign.audio
        recorder, player = audio.input_device or audio.device, audio.output_device or audio.device
        if not recorder or not player:
            raise InputError("The campaign names no audio.device. Pick one from `hrir devices`.")
        return open_interface(
            input_device=recorder,
            output_device=player,
            sample_rate_hz=audio.sample_rate,
            inputs=plan.inputs,
            outputs=outputs_in_use(plan.campaign),
            ceiling=10 ** (plan.campaign.sweep.level_dbfs / 20),
            buffer_s=audio.buffer_s,
        )

    def open_controller(
        self, name: str, driver: Driver, settings: Settings, context: Context
    ) -> Any:
        return driver.open(settings, context)


def outputs_in_use(campaign: Campaign) -> list[int]:
    """The outputs of the speakers, the loopback and the guiding tones, in rising order."""
    outputs = {speaker.output for speaker in campaign.speaker}
    if campaign.audio.loopback:
        outputs.add(campaign.audio.loopback.output)
    if campaign.tracker and campaign.tracker.guide_output:
        outputs.add(campaign.tracker.guide_output)
    return sorted(outputs)
