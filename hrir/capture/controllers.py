"""Opening a campaign's controllers, and leaving them safe."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from hrir.campaign.loading import driver_settings
from hrir.campaign.model import Campaign
from hrir.capture.events import Listener, ignore
from hrir.capture.hardware import Lab
from hrir.capture.rig import Rig, Whereabouts, machine_position
from rigs.protocols import Context, Positioner, RigError, Switch
from rigs.registry import find_driver


@contextmanager
def open_rig(
    campaign: Campaign, lab: Lab, listener: Listener = ignore, last: Whereabouts | None = None
) -> Iterator[Rig]:
    """Connect to every controller in use, moving nothing. Any way out stops the rig."""
    with ExitStack() as stack:
        positioners: dict[str, Positioner] = {}
        switches: dict[str, Switch] = {}
        for name, controller in campaign.controller.items():
            if campaign.channels(name):
                driver, context = (
                    find_driver(controller.driver),
                    _context(campaign, name, lab, last),
                )
                device = lab.open_controller(name, driver, driver_settings(campaign, name), context)
                stack.callback(device.close)
                (switches if driver.role == "switch" else positioners)[name] = device
        rig = Rig(campaign, lab, positioners, switches, listener)
        stack.callback(_disconnect, rig)
        stack.callback(rig.stop)
        yield rig


def _disconnect(rig: Rig) -> None:
    with suppress(RigError):
        rig.connect(None)


def _context(campaign: Campaign, name: str, lab: Lab, last: Whereabouts | None) -> Context:
    ends = {
        axis.channel: [machine_position(axis, value) for value in axis.limits]
        for axis in campaign.axis
        if axis.controller == name
    }
    return Context(
        channels=campaign.channels(name),
        clock=lab.clock,
        ask=lab.ask,
        folder=campaign.folder,
        limits={channel: (min(both), max(both)) for channel, both in ends.items()},
        last=last[name]["position"] if last and name in last else {},
    )
