"""The texts and factory settings in which GRBL, grblHAL and FluidNC differ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flavour:
    greeting: str
    identity: tuple[str, ...]
    """The answer to ``$I``, with fields for the axes."""
    modes: str
    """The end of the answer to ``$G``."""
    settings: dict[int, str]
    """As printed. 100, 110, 120 and 130 stand for every axis."""
    planner: int
    serial_buffer: int


def _settings(text: str) -> dict[int, str]:
    return {int(key): value for key, value in (pair.split("=") for pair in text.split())}


_STOCK = _settings(
    "0=10 1=25 2=0 3=0 4=0 5=0 6=0 10=1 11=0.010 12=0.002 13=0 20=0 21=0 22=0 23=0 24=25.000 "
    "25=500.000 26=250 27=1.000 30=1000 31=0 32=0 100=250.000 110=500.000 120=10.000 130=200.000"
)
_HAL = _STOCK | _settings(
    "0=5.0 4=7 9=1 10=511 14=0 15=0 17=0 18=0 19=0 24=25.0 25=500.0 28=0.100 29=0.0 30=1000.000 "
    "31=0.000 33=5000.0 34=0.0 35=0.0 36=100.0 37=0 39=1 40=0 41=0 42=2 43=1 44=4 45=3 46=0 "
    "56=5.0 57=100.0 58=-5.0 59=500.0 60=0 61=0 62=0 63=3 64=0 65=0 100=250.00000 341=0 342=30.0 "
    "343=25.0 344=200.0 345=200.0 346=1 384=0 392=4.0 393=1.0 394=0.0 398=100 481=0 485=0 486=0 "
    "539=0.0 673=0.0 676=15 680=0"
)

FLAVOURS = {
    "grbl": Flavour(
        "Grbl 1.1h ['$' for help]",
        ("[VER:1.1h.20190830:]", "[OPT:V,15,128]"),
        "M5 M9 T0 F0 S0",
        _STOCK,
        15,
        128,
    ),
    "grblhal": Flavour(
        "GrblHAL 1.1f ['$' or '$HELP' for help]",
        (
            "[VER:1.1f.20260817:]",
            "[OPT:VNML+,100,1024,{count},0]",
            "[AXS:{count}:{letters}]",
            "[NEWOPT:ENUMS,RT+,TC,SED]",
            "[FIRMWARE:grblHAL]",
            "[SIGNALS:D]",
            "[NVS STORAGE:*EEPROM]",
            "[DRIVER:Simulator]",
            "[DRIVER VERSION:260324]",
        ),
        "G40 G49 G98 G50 M5 M9 T0 F0 S0.",
        _HAL,
        100,
        1023,
    ),
    "fluidnc": Flavour(
        "Grbl 4.0 [FluidNC v4.0 (e952f33f) (linux-capture) '$' for help]",
        (
            "[VER:4.0 FluidNC v4.0 (e952f33f) (linux-capture) :]",
            "[OPT:PHS]",
            "[MSG:Machine: table]",
        ),
        "M5 M9 T0 F0 S0",
        {key: text for key, text in _STOCK.items() if key in (10, 13) or key >= 20} | {30: "0"},
        15,
        128,
    ),
}

FLUIDNC_UNLISTED = (24, 25, 26, 27, 31)
"""Settings that FluidNC keeps in its configuration, with no ``$`` number."""
FLUIDNC_ALARMS = {1: "Hard Limit", 2: "Soft Limit", 3: "Abort Cycle"}
FLUIDNC_ERRORS = {3: "Invalid $ statement", 5: "Setting disabled", 162: "Read-only setting"}
