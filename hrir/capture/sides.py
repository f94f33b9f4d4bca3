"""Whether the ears and the table's direction agree with the geometry, judged by the ITD."""

import numpy as np

from hrir.arrays import Floats, Table
from hrir.campaign.plan import Plan
from hrir.dsp.timing import itd_s
from hrir.errors import warn
from hrir.geometry.frames import SOURCE, columns, describe
from hrir.geometry.sphere import sphere_itd_s

LATERAL_S = 200e-6
"""An ITD this large is clearly on one side."""
ASTRAY_S = 350e-6
"""No measured head's ITD is this far from a sphere's."""
MIRRORED = (
    "the ears are swapped (exchange their inputs), or the table turns the other way "
    "(negate its scale)"
)


def has_ears(plan: Plan) -> bool:
    """Whether there are two microphones, one on each side of a head."""
    across = plan.receivers_m[:, 1]
    return plan.campaign.traits.has_head and len(across) == 2 and across[0] > across[1]


def expected_itd_s(plan: Plan, sources: Floats) -> Floats:
    radius_m = float(plan.receivers_m[0, 1] - plan.receivers_m[1, 1]) / 2
    return sphere_itd_s(sources, radius_m, plan.campaign.speed_of_sound_m_s)


class SideWatch:
    """Warns, once, as soon as good takes contradict the geometry."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._watching, self._misses = plan, has_ears(plan), 0

    def see(self, point: Table, response: Floats) -> None:
        if not self._watching:
            return
        expected = float(expected_itd_s(self._plan, columns(point, SOURCE)))
        measured = float(itd_s(response, self._plan.stimulus.sample_rate_hz))
        self._misses += abs(measured - expected) > ASTRAY_S
        if abs(expected) > LATERAL_S and measured * np.sign(expected) < -LATERAL_S / 2:
            cause = f"the result will be mirrored: {MIRRORED}"
        elif self._misses >= 2:
            cause = "the head does not face where the rig says: check its zero, and that it turns"
        else:
            return
        self._watching = False
        place = describe(point, self._plan.campaign.kind)
        warn(
            f"The measured ITD contradicts the geometry. At {place} it is {measured * 1e6:+.0f} "
            f"µs, where {expected * 1e6:+.0f} µs is expected, so {cause}. Stop with Ctrl-C and "
            "run `hrir check`."
        )
