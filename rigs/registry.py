"""The drivers that a campaign file can name.

Another package adds one with an entry point in the group ``hrir.drivers``, whose name is the
value of ``driver =`` and whose object is a `rigs.protocols.Driver`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rigs.protocols import Driver, RigSetupError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

# Name to the module that holds its DRIVER, imported only when asked for.
_BUILT_IN = {
    "command": "rigs.drivers.command",
    "fluidnc": "rigs.drivers.grbl.driver",
    "grbl": "rigs.drivers.grbl.driver",
    "grblhal": "rigs.drivers.grbl.driver",
    "lcus": "rigs.drivers.lcus",
    "lt360": "rigs.drivers.lt360",
    "manual": "rigs.drivers.manual",
    "marlin": "rigs.drivers.marlin.driver",
    "numato": "rigs.drivers.numato",
    "opentrack": "rigs.drivers.opentrack",
    "osc": "rigs.drivers.osc",
    "outline": "rigs.drivers.outline",
    "text": "rigs.drivers.text.driver",
}


def driver_names(built_in_only: bool = False) -> list[str]:
    """Every value that ``driver =`` can take. Imports no driver."""
    return sorted(_BUILT_IN if built_in_only else {*_BUILT_IN, *_plug_ins().names})


def find_driver(name: str) -> Driver:
    """The driver of that name, or `RigSetupError`. No plug-in replaces a built-in one."""
    if name.lower() not in _BUILT_IN:
        return _load_plug_in(name)
    driver: Driver = import_module(_BUILT_IN[name.lower()]).DRIVER
    return driver


def _plug_ins() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group="hrir.drivers")


def _load_plug_in(name: str) -> Driver:
    offers = {entry.value: entry for entry in _plug_ins().select(name=name)}
    if not offers:
        raise RigSetupError(
            f"There is no driver {name!r}. Use one of: {', '.join(driver_names())}."
        )
    if len(offers) > 1:
        raise RigSetupError(
            f"Several packages offer the driver {name!r}: {', '.join(sorted(offers))}. "
            "Uninstall all but one."
        )
    (entry,) = offers.values()
    try:
        driver = entry.load()
        if not isinstance(driver, Driver):
            raise TypeError("it is not a rigs.protocols.Driver")
    except (Exception, SystemExit) as error:
        package = entry.dist.name if entry.dist else entry.module
        raise RigSetupError(
            f"The driver {name!r} ({entry.value}) cannot be loaded: {type(error).__name__}: "
            f"{error}. Update or reinstall the package {package}."
        ) from error
    return driver
