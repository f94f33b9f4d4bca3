"""The root of all foreseen failures. It is here because `rigs` imports nothing from `hrir`."""


class HrirError(Exception):
    """Something failed; the message says what, and the next step."""
