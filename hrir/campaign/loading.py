"""Reading a campaign file, and the checks that span its tables."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

from hrir.campaign.headphone_keys import headphone_faults
from hrir.campaign.model import Axis, Campaign, Relay
from hrir.campaign.transducers import with_tables
from hrir.errors import InputError
from hrir.files import PathLike
from hrir.text.decoding import read_text
from hrir.text.faults import refusal
from hrir.text.settings import parse_toml, validate
from rigs.protocols import Driver, RigSetupError, Settings
from rigs.registry import find_driver


class CampaignFromFile(Campaign):
    """A campaign that was read from a file, so that the rig's state may be kept in its folder."""


def load_campaign(path: PathLike) -> Campaign:
    """Read and validate a campaign file.

    Parameters
    ----------
    path
        A TOML file, such as one from `write_template`. Paths in it start from its folder.

    Returns
    -------
    Campaign
        For `make_plan`.

    Raises
    ------
    InputError
        If the file cannot be read or is not valid. The message names the keys at fault.

    Examples
    --------
    >>> hrir.write_template("turntable", "head.toml")
    >>> [each.name for each in hrir.load_campaign("head.toml").microphone]
    ['left', 'right']
    """
    return _parse(CampaignFromFile, read_text(path), Path(path).parent, str(path))


def parse_campaign(text: str, folder: PathLike = ".", source: str = "The campaign") -> Campaign:
    """Like `load_campaign`, from text. Relative paths start from `folder`."""
    return _parse(Campaign, text, folder, source)


def _parse(kind: type[Campaign], text: str, folder: PathLike, source: str) -> Campaign:
    keys = with_tables(parse_toml(text, source), Path(folder), source)
    campaign = validate(kind, keys, source)
    campaign._text, campaign._folder = text, Path(folder).resolve()
    for name in campaign.controller:
        driver_settings(campaign, name, source)
    if campaign.tracker:
        tracker_driver(campaign, source)
    if faults := list(_faults(campaign)):
        raise refusal(source, faults)
    return campaign


def driver_settings(campaign: Campaign, name: str, source: str = "The campaign") -> Settings:
    controller = campaign.controller[name]
    try:
        driver = find_driver(controller.driver)
    except RigSetupError as error:
        raise InputError(f"{source}, controller.{name}: {error}") from None
    keys = controller.model_extra or {}
    for key in keys:
        if key in Axis.model_fields and key not in driver.settings.model_fields:
            raise InputError(
                f"{source}: controller.{name}.{key} is a key of an axis. Move it under [[axis]]."
            )
    return validate(driver.settings, keys, source, f"controller.{name}.")


def tracker_driver(campaign: Campaign, source: str = "The campaign") -> tuple[Driver, Settings]:
    assert campaign.tracker
    try:
        driver = find_driver(campaign.tracker.driver)
    except RigSetupError:
        driver = None
    if driver is None or driver.role != "tracker":
        raise InputError(
            f"{source}: there is no tracker {campaign.tracker.driver!r}. Use opentrack or osc, or "
            "install the plug-in that offers it."
        )
    return driver, validate(driver.settings, campaign.tracker.model_extra or {}, source, "tracker.")


def _faults(campaign: Campaign) -> Iterator[str]:
    yield from headphone_faults(campaign)
    loopback = campaign.audio.loopback
    inputs = [m.input for m in campaign.microphone] + ([loopback.input] if loopback else [])
    for channel in _repeated(inputs):
        yield f"Input {channel} is used twice. Give each microphone and the loopback its own."
    for name in _repeated(m.name for m in campaign.microphone if m.name):
        yield f"Two microphones are named {name!r}. Give each its own name."
    for output in _repeated(s.output for s in campaign.speaker):
        if any(s.output == output and not s.relay for s in campaign.speaker):
            yield f"Output {output} feeds several speakers. Give each its own, or a relay."
    for motion in _repeated(axis.moves for axis in campaign.axis):
        yield f"Two axes move {motion}. Keep one."
    users: list[tuple[str, Axis | Relay]] = [(f"The {a.moves} axis", a) for a in campaign.axis]
    users += [
        (f"Speaker {n}'s relay", s.relay) for n, s in enumerate(campaign.speaker, 1) if s.relay
    ]
    for channel in _repeated(f"{u.channel.upper()} of {u.controller}" for _, u in users):
        yield f"Channel {channel} is used twice. Give each axis and relay its own channel."
    for what, user in users:
        if user.controller not in campaign.controller:
            yield (
                f"{what} names the controller {user.controller!r}, but the file has "
                f"{sorted(campaign.controller) or 'none'}. Add [controller.{user.controller}]."
            )
            continue
        driver = campaign.controller[user.controller].driver
        if find_driver(driver).role != ("switch" if isinstance(user, Relay) else "positioner"):
            yield f"{what} cannot be on a {driver} controller. Name another one."
    if tracker := campaign.tracker:
        if loopback and tracker.guide_output == loopback.output not in (
            s.output for s in campaign.speaker
        ):
            yield f"tracker.guide_output is the loopback's, {loopback.output}. Choose another."
        known = all(axis.controller in campaign.controller for axis in campaign.axis)
        if tracker.on_table and known and campaign.swivel:
            yield "A tracker on the chair cannot see it turn. Remove on_table and move it."


def _repeated(items: Iterable[Hashable]) -> list[Hashable]:
    return [item for item, count in Counter(items).items() if count > 1]
