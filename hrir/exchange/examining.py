"""The findings of a set that is about to be exported, and may have been changed in Python."""

from dataclasses import replace

import numpy as np

from hrir.diagnosis.record import examined, findings_of
from hrir.sets.findings import WARNING, Finding
from hrir.sets.response_set import ResponseSet
from hrir.store.hdf import StoredRows

_EARLIER = "On record for the set as it was stored, before any change: "


def current_findings(data: ResponseSet) -> list[Finding]:
    """The stored findings if the set is still the stored one. Else it is examined anew.

    What is on record is then still told, since a run sees more than the responses show, and a
    whole set more than a part of it.
    """
    if data.findings is None or _is_as_stored(data):
        return findings_of(data)
    found = examined(data)
    kinds = {each.kind for each in found}
    earlier = [
        each
        for each in data.findings
        if each not in found and (each.severity == "doubt" or each.kind not in kinds)
    ]
    return found + [
        each
        if each.severity == "doubt" or each.kind == WARNING
        else replace(each, message=_EARLIER + each.message)
        for each in earlier
    ]


def _is_as_stored(data: ResponseSet) -> bool:
    """An array may have been changed in place, so only samples that are still in a file count."""
    if not isinstance(data.responses, StoredRows) or not data.responses.dataset:
        return False
    group = data.responses.dataset.parent
    delays_s = group["delays_s"][()] if "delays_s" in group else None
    return bool(
        data.name == group.name.rpartition("/")[2]
        and data.kind == group.file.attrs["kind"]
        and data.sample_rate_hz == group.attrs["sample_rate_hz"]
        and np.array_equal(data.points, group["points"][()])
        and np.array_equal(np.asarray(data.delays_s), np.asarray(delays_s))
    )
