"""A set's findings: those stored with it, or else those from examining it now."""

from collections.abc import Iterable

from hrir.errors import warn
from hrir.sets.findings import Finding
from hrir.sets.response_set import ResponseSet

_GROSS = {"mirrored", "polarity", "level"}
"""Kinds of note that interpolation cannot cause, so that interpolated rows count for them too."""


def findings_of(data: ResponseSet) -> list[Finding]:
    return examined(data) if data.findings is None else list(data.findings)


def examined(data: ResponseSet) -> list[Finding]:
    """Like `examine`, but a failure becomes a note, so that it cannot stop a set being saved."""
    if not len(data):
        return []
    from hrir.diagnosis.examination import examine, fitting_symmetry

    try:
        if data.origins is None or (data.origins == "measured").all():
            return examine(data)
        # Nobody can measure a computed direction again. The source's doubts come with the set.
        measured = examine(data.subset(data.origins == "measured"))
        found = [finding for finding in measured if finding.severity == "note"]
        wanted = _GROSS - {finding.kind for finding in found}
        known = examine(data.subset(data.origins != "invented"))
        return fitting_symmetry(found + [each for each in known if each.kind in wanted], data)
    except (ArithmeticError, IndexError, ValueError) as error:
        message = f"The set could not be examined ({error}), so a fault would have gone unseen."
        return [Finding("unexamined", "note", message)]


def warn_of(findings: Iterable[Finding]) -> None:
    for finding in findings:
        warn(finding.statement)
