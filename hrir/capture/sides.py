"""The ITD that the geometry leads one to expect."""

from hrir.arrays import Floats
from hrir.campaign.plan import Plan
from hrir.geometry.sphere import sphere_itd_s

LATERAL_S = 200e-6
"""An ITD this large is clearly on one side."""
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
