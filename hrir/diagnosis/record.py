"""A set's findings: from its record if it has one, and otherwise by examining it."""

from collections.abc import Iterable

from hrir.errors import warn
from hrir.sets.findings import Finding
from hrir.sets.response_set import ResponseSet


def findings_of(data: ResponseSet) -> list[Finding]:
    return examined(data) if data.findings is None else list(data.findings)


def examined(data: ResponseSet) -> list[Finding]:
    """`examine`, which cannot keep a measurement from being saved."""
    if not len(data):
        return []
    from hrir.diagnosis.examination import examine

    try:
        if data.origins is None or (data.origins == "measured").all():
            return examine(data)
        # Nobody can measure a computed direction again. The source's doubts come with the set.
        known = data.subset(data.origins != "invented")
        return [finding for finding in examine(known) if finding.severity == "note"]
    except (ArithmeticError, IndexError, ValueError) as error:
        message = f"The set could not be examined ({error}), so a fault would have gone unseen."
        return [Finding("unexamined", "note", message)]


def warn_of(findings: Iterable[Finding]) -> None:
    for finding in findings:
        warn(finding.statement)
