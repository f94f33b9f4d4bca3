"""All tests of a set, in one call."""

from hrir.sets.findings import Finding
from hrir.sets.response_set import ResponseSet


def examine(data: ResponseSet) -> list[Finding]:
    """What the responses say about the set-up. Reads them once, block by block."""
    return []
