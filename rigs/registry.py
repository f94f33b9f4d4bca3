"""The drivers that a campaign file can name."""

from importlib import import_module

from rigs.protocols import Driver, RigSetupError

# Name to the module that holds its DRIVER, imported only when asked for.
_BUILT_IN = {
    "fluidnc": "rigs.grbl",
    "grbl": "rigs.grbl",
    "grblhal": "rigs.grbl",
}


def driver_names() -> list[str]:
    """Every value that ``driver =`` can take."""
    return sorted(_BUILT_IN)


def find_driver(name: str) -> Driver:
    """The driver of that name, or `RigSetupError`."""
    if name not in _BUILT_IN:
        raise RigSetupError(
            f"There is no driver {name!r}. Use one of: {', '.join(driver_names())}."
        )
    driver: Driver = import_module(_BUILT_IN[name]).DRIVER
    return driver
