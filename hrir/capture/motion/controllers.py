"""Opening a campaign's controllers, and leaving them safe."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial

from hrir.audio.interface import AudioInterface
from hrir.campaign.loading import driver_settings
from hrir.campaign.model import Campaign
from hrir.campaign.plan import Plan
from hrir.capture.control import Control
from hrir.capture.events import EventHandler, ignore
from hrir.capture.hardware import Lab
from hrir.capture.interrupts import insist
from hrir.capture.motion.axis_state import machine_position, machine_unit
from hrir.capture.motion.rig import Ask, LabelPrompter, Rig
from hrir.capture.motion.saved_state import RigRecord, RigState
from hrir.capture.recorder import Recorder
from rigs.protocols import Context, Positioner, Switch
from rigs.registry import find_driver

Wrapper = Callable[[AudioInterface], AudioInterface]
_WRAPPER: ContextVar[Wrapper] = ContextVar("wrapper", default=lambda audio: audio)


@contextmanager
def audio_through(wrapper: Wrapper) -> Iterator[None]:
    """Make `open_devices` use `wrapper(audio)` within the block, such as to keep its recordings."""
    token = _WRAPPER.set(wrapper)
    try:
        yield
    finally:
        _WRAPPER.reset(token)


@contextmanager
def open_rig(
    campaign: Campaign,
    lab: Lab,
    on_event: EventHandler = ignore,
    last: RigRecord | None = None,
    plan: Plan | None = None,
    control: Control | None = None,
) -> Iterator[Rig]:
    """Connect to every controller in use, moving nothing. Any way out stops the rig.

    `last` is the rig's state from the previous run, if a campaign is being resumed. With a `plan`,
    a request to move by hand names the position's label. With a `control`, a stop cancels such a
    request.
    """
    state, prompter = RigState(campaign, lab, last), LabelPrompter(plan)
    ask = partial(control.ask, lab.ask) if control and lab.ask else lab.ask
    with ExitStack() as stack:
        positioners: dict[str, Positioner] = {}
        switches: dict[str, Switch] = {}
        for name, controller in campaign.controller.items():
            if campaign.channels(name):
                driver = find_driver(controller.driver)
                context = _context(campaign, name, lab, state, ask and prompter.labelled(ask))
                device = lab.open_controller(name, driver, driver_settings(campaign, name), context)
                stack.callback(device.close)
                (switches if driver.role == "switch" else positioners)[name] = device
        rig = Rig(campaign, lab, positioners, switches, state, on_event, prompter)
        for switch in switches.values():
            stack.callback(insist, partial(switch.select, None))
        stack.callback(rig.stop)
        yield rig


@contextmanager
def open_devices(
    plan: Plan,
    lab: Lab,
    on_event: EventHandler,
    last: RigRecord | None = None,
    control: Control | None = None,
) -> Iterator[tuple[Rig, Recorder]]:
    """The rig and the audio interface. On the way out, the sound ends before the rig stops."""
    with ExitStack() as rig_stack, closing(_WRAPPER.get()(lab.open_audio(plan))) as audio:
        rig = rig_stack.enter_context(open_rig(plan.campaign, lab, on_event, last, plan, control))
        yield rig, Recorder(plan, audio, rig)


def _context(campaign: Campaign, name: str, lab: Lab, state: RigState, ask: Ask | None) -> Context:
    limits, last, units = {}, {}, {}
    for axis in (axis for axis in campaign.axis if axis.controller == name):
        record = state.records.get(axis.moves)
        shift = record.zero.shift if record else 0.0
        low, high = sorted(machine_position(axis, value) + shift for value in axis.limits)
        limits[axis.channel] = low, high
        if unit := machine_unit(axis):
            units[axis.channel] = unit
        if record and (record.sure or state.resumed):
            last[axis.channel] = record.count if record.target is None else record.target
    swivel = campaign.swivel
    return Context(
        channels=campaign.channels(name),
        clock=lab.clock,
        ask=ask,
        folder=campaign.folder,
        limits=limits,
        last=last,
        units=units,
        guided=(swivel.channel,) if swivel and swivel.controller == name else (),
    )
