"""The base class of expected errors. It is here because `rigs` imports nothing from `hrir`."""


class HrirError(Exception):
    """Something failed; the message says what, and the next step."""
