"""Finding an obstacle: directions from which both ears hear the sound late or without treble."""

import numpy as np

from hrir.arrays import Floats, Ints, Mask
from hrir.diagnosis.direct_sound import DirectSound
from hrir.diagnosis.head_fit import HeadFit, sources_of
from hrir.diagnosis.itd_model import NOISE_S
from hrir.dsp.robust_fit import group_medians, grouped_fit, numbered, spread
from hrir.geometry.frames import turned, unit_vectors

LATE_S, WITH_LOSS_DB = 75e-6, (1.5, 1.0)
"""A delay of 2.6 cm of path is an obstacle if it comes with these losses in the treble and at 1 to
2 kHz. A head that merely shifts loses nothing, and a pinna notch spares the lower band."""
SURELY_LATE_S = 160e-6
"""The limit for sets with few azimuths, whose losses are uncertain. It lies above the 0.13 ms by
which a take's own time zero can jump."""
LOSS_DB, DULL_DB = 5.0, 2.0
"""The treble loss that counts as an obstacle even without a delay, and by how much it must exceed
the loss at 1 to 2 kHz. Takes with their own time zero show no delay. Public heads lose up to 3.6
dB."""
LOWEST_DEG = -35.0
"""Below this elevation the body or the stand shadows the ears, which is no fault."""
_LEAST_ROWS = 8


def find_obstacle(sound: DirectSound, fit: HeadFit) -> tuple[Mask, float, float] | None:
    """(K,) a mask of the shadowed rows, their median loss in dB and their median delay in s."""
    points = sound.points
    if len(sound) < _LEAST_ROWS:
        return None
    groups = _rings(sound)
    late_s = fit.late_s - group_medians(fit.late_s, groups)
    few = len(np.unique(np.round(points["azimuth_deg"]))) < _LEAST_ROWS
    late = late_s > max(SURELY_LATE_S if few else LATE_S, 4 * max(spread(late_s), NOISE_S))
    x, y, z = turned(unit_vectors(points), fit.zero_deg).T
    trust = np.where(late, 1e-4, 1)

    def losses_db(levels_db: Floats) -> Floats:
        """(2, K) how far (K, 2) levels fall below a smooth, symmetric fit over direction."""
        # Both ears share one fit, so a shadow on one side is held against the other side.
        front, near, up = np.tile(x, 2), np.concatenate([y, -y]), np.tile(z, 2)
        flat = [near, front, near**2, front * near, near**3, np.abs(near), near**4]
        design = np.column_stack([*flat, up, up**2, up * front, up * near, up * near**2])
        each_ear = np.concatenate([groups, groups + groups.max() + 1])
        errors = grouped_fit(design, levels_db.T.ravel(), each_ear, 1.0, np.tile(trust, 2))[1]
        return -errors.reshape(2, -1)

    power, half = 10 ** (sound.bands_db / 10), sound.bands_db.shape[-1] // 2
    middle_db, treble_db = (
        losses_db(10 * np.log10(part.mean(axis=-1)))
        for part in (power[..., : max(half // 2, 1)], power[..., half:])
    )
    # A loss at one ear only is a loose microphone, and an even loss is a change of gain.
    loss_db = treble_db.min(axis=0)
    judged = points["elevation_deg"] > LOWEST_DEG
    found = late & judged
    both_db = np.stack([loss_db, middle_db.mean(axis=0)])
    if found.any() and (np.median(both_db[:, found], axis=1) > WITH_LOSS_DB).all():
        shadowed = found & (loss_db > WITH_LOSS_DB[0])
        found = shadowed | (found & (late_s > 0.8 * np.median(late_s[shadowed])))
    else:
        found = judged & (loss_db > max(LOSS_DB, 4 * spread(treble_db)))
        quieter = found | (judged & (middle_db.min(axis=0) > WITH_LOSS_DB[0]))
        if found.any() and np.median((treble_db - middle_db).mean(axis=0)[quieter]) < DULL_DB:
            return None
    if not found.any():
        return None
    return found, float(np.median(loss_db[found])), float(np.median(late_s[found]))


def _rings(sound: DirectSound) -> Ints:
    """(K,) a group number for each speaker, or for each elevation ring if the rings are large.

    A SOFA file may give a whole arc one speaker number.
    """
    sources = sources_of(sound.points)
    rings = numbered(sources * 1.0, np.round(sound.points["elevation_deg"]))
    return rings if np.median(np.bincount(rings)) >= _LEAST_ROWS else sources
