"""The processing step that interpolates a set onto another grid of directions."""

from pathlib import Path

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.grid import file_directions, named_sampling
from hrir.errors import warn
from hrir.geometry.frames import SOURCE, columns
from hrir.interpolation.regridding import INVENTED_DEG, regrid
from hrir.processing.steps import Done
from hrir.sets import origins
from hrir.sets.response_set import ResponseSet
from hrir.store.reader import Store


def on_grid(data: ResponseSet, grid: str) -> Done:
    """`grid` is a sampling such as ``equiangular:5``, or a SOFA file, an hrir file or a table."""
    result = regrid(data, _directions(grid))
    counts = origins.counts(result)
    if counts["invented"]:
        source = "the nearest edge" if data.traits.in_room else "a model of the head"
        warn(
            f"{counts['invented']} of {len(result)} directions lie outside what was measured, or "
            f"over {INVENTED_DEG}° from it. They are invented from {source}, and marked so."
        )
    return result, dict(counts)


def _directions(grid: str) -> Floats:
    if (sampled := named_sampling(grid)) is not None:
        return sampled
    if Path(grid).suffix.lower() not in (".h5", ".hdf5"):
        return file_directions(Path(grid))
    with Store(grid) as store:
        return np.asarray(columns(store.responses().points, SOURCE[:2]))
