"""The work offsets of a GRBL-family board, and its machine position (MPos) given those."""

import re
from collections.abc import Mapping

from rigs.drivers.grbl.dialogue import Dialogue, Status, parse_vectors
from rigs.drivers.grbl.firmware import Firmware
from rigs.protocols import RigSetupError


class Offsets:
    """The offsets that the board last reported, by channel and in machine units."""

    def __init__(self, board: Dialogue, firmware: Firmware) -> None:
        self._board, self._firmware = board, firmware
        self.g92 = dict.fromkeys(firmware.channels, 0.0)
        self.wco: dict[str, float] | None = None
        """MPos minus WPos: the coordinate system's offset and G92."""
        self.homed: str | None = None
        """The letters of the homed axes if the board reports them, as grblHAL does."""

    def read(self) -> bool:
        """Learn G92 and the whole work offset. False if the board does not list them."""
        lines, values = self._board.query("$#"), self._firmware.values
        listed = parse_vectors([line.strip("[]") for line in lines])
        if not {"G54", "G92"} <= listed.keys():
            wco = self._board.reported_wco()
            self.wco = values(wco) if wco else None
            return False
        system = listed["G54"]
        if any(listed.get(f"G{number}", system) != system for number in range(55, 60)):
            active = re.search(r"G5[4-9]\b", " ".join(self._board.query("$G")))
            system = listed.get(active[0], system) if active else system
        self.g92 = values(listed["G92"])
        self.wco = {c: value + self.g92[c] for c, value in values(system).items()}
        if mask := re.search(r"\[HOME:[^:]*:(\d+)\]", "".join(lines)):
            letters = enumerate(self._firmware.letters)
            self.homed = "".join(letter for bit, letter in letters if int(mask[1]) >> bit & 1)
        return True

    def g92_words(self, here: Mapping[str, float], wanted: Mapping[str, float]) -> dict[str, float]:
        """The values of a ``G92`` that makes its offset `wanted`, given at MPos `here`."""
        wco = self.wco or self.g92
        return {c: here[c] - (wco[c] - self.g92[c] + wanted[c]) for c in here}

    def assume(self, g92: Mapping[str, float]) -> None:
        """Take note of a ``G92`` that the board has accepted."""
        wco = self.wco or self.g92
        self.wco, self.g92 = {c: wco[c] - self.g92[c] + g92[c] for c in g92}, dict(g92)

    def machine(self, status: Status) -> dict[str, float]:
        """MPos of the channels."""
        if "WCO" in status.vectors:
            self.wco = self._firmware.values(status.vectors["WCO"])
        place = self._firmware.values(status.place)
        if "MPos" in status.vectors:
            return place
        if self.wco is None:
            raise RigSetupError(
                "The GRBL controller reports work positions without their offset. "
                "Make it report machine positions: set bit 0 of $10."
            )
        return {channel: value + self.wco[channel] for channel, value in place.items()}
