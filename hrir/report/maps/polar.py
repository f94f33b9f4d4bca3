"""Polar plots for sets whose directions lie on one ring, which a full map would show as a line."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from hrir.arrays import Floats, Table
from hrir.geometry.frames import unit_vectors

WITHIN_DEG = 0.5
"""How far the directions of one ring may scatter about it."""
_SIDES = {0: "front", 90: "left", 180: "back", 270: "right"}


@dataclass(frozen=True)
class DirectionRing:
    upright: bool
    """Whether the ring passes through the poles. Otherwise it is horizontal."""
    angle_deg: float
    """An upright ring's azimuth, below 180, or a level one's elevation."""

    @property
    def note(self) -> str:
        if self.upright:
            return "The median plane" if self.angle_deg == 0 else "One vertical plane"
        return f"Elevation {self.angle_deg:zg}°, seen from above".replace("-", "−")

    def project(self, points: Table) -> Floats:
        """(M, 2) places on the unit circle. On a level ring, ahead is up and left is left."""
        if not self.upright:
            azimuth = np.radians(points["azimuth_deg"])
            return np.column_stack([-np.sin(azimuth), np.cos(azimuth)])
        x, y, z = unit_vectors(points).T
        towards = np.radians(self.angle_deg)
        return np.column_stack([x * np.cos(towards) + y * np.sin(towards), z])

    def draw(self, axes: Axes) -> None:
        """The circle, with its spokes and their angles."""
        axes.set(xlim=(-1.5, 1.5), ylim=(-1.36, 1.36), aspect="equal")
        axes.set_axis_off()
        axes.add_patch(Circle((0, 0), 1, fill=False, color="#bbbbbb", linewidth=0.6))
        for x, y, text in self.spokes():
            axes.plot([0, x], [0, y], color="#e3e3e3", linewidth=0.6, zorder=0)
            axes.text(1.27 * x, 1.22 * y, text, ha="center", va="center")

    def spokes(self) -> list[tuple[float, float, str]]:
        """List each spoke's end on the unit circle, with its tick label."""
        turns = {a: np.radians(a if self.upright else a + 90) for a in range(0, 360, 30)}
        return [(np.cos(turn), np.sin(turn), self._tick(a)) for a, turn in turns.items()]

    def _tick(self, angle: int) -> str:
        if not self.upright:
            return f"{angle}°\n{_SIDES.get(angle, '')}".strip()
        azimuth = self.angle_deg + angle
        side = _SIDES.get(round(azimuth)) if azimuth % 90 == 0 else f"az {azimuth:.0f}°"
        words = {0: side, 90: "above", 180: side, 270: "below"}.get(angle, "")
        elevation = np.degrees(np.arcsin(np.sin(np.radians(angle))))
        return f"{elevation:z.0f}°\n{words}".strip().replace("-", "−")


def ring_of(points: Table) -> DirectionRing | None:
    """The level or upright ring that holds all of three or more directions, if there is one."""
    vectors = unit_vectors(points)
    if len(np.unique(vectors.round(4) + 0.0, axis=0)) < 3:
        return None
    elevations = points["elevation_deg"]
    if np.ptp(elevations) <= 2 * WITHIN_DEG:
        return DirectionRing(False, round(float(np.median(elevations)), 1))
    azimuth = round(float(points["azimuth_deg"][np.abs(elevations).argmin()]), 1) % 180
    normal = -np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), 0
    within = np.abs(vectors @ normal).max() <= np.sin(np.radians(WITHIN_DEG))
    return DirectionRing(True, azimuth) if within else None
