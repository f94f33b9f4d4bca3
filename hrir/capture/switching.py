"""The relays that connect one speaker at a time."""

from collections.abc import Mapping

from hrir.campaign.model import Relay
from rigs.protocols import Switch


def connect(switches: Mapping[str, Switch], relay: Relay | None) -> None:
    """Close one relay or none, after opening those of every other board."""
    for name, switch in switches.items():
        if relay is None or name != relay.controller:
            switch.select(None)
    if relay:
        switches[relay.controller].select(relay.channel)
