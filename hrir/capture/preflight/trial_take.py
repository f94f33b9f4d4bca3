"""A take that is played and judged like any other, and not kept."""

import warnings
from dataclasses import replace

from hrir.capture.headers import header_for
from hrir.capture.preflight.short import Preflight
from hrir.capture.quality.take_analysis import Analyst, chain_of
from hrir.errors import HrirWarning


def rehearse(preflight: Preflight, speaker: int) -> tuple[str | None, float]:
    """Why a real take of a speaker would be flagged, if at all, and its clock's wander in ppm."""
    plan, campaign = preflight.plan, preflight.plan.campaign
    steps = (plan.points[list(step.rows)] for step in plan.steps())
    points = next(points for points in steps if speaker in points["speaker"])
    chain = chain_of(plan)
    header, harm = header_for(plan), None
    for _ in range(campaign.quality.attempts):
        recording = preflight.recorder.record(plan.stimulus, points["speaker"].tolist())
        # The rig need not stand where the points say, so arrivals and sides are not judged.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HrirWarning)
            analyst = Analyst(plan, chain, replace(preflight.baseline, delays_s={}))
            outcome = analyst.analyse(header.new_rows(points), recording)
        preflight.recorder.clock = outcome.clock
        if not (harm := next(filter(None, outcome.harm), None)):
            return None, outcome.clock.wander_ppm if outcome.clock else 0.0
    return f"A take of speaker {speaker} would be flagged: {harm}.", 0.0
