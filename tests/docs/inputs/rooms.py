"""A sound to render."""

from tests.docs.inputs.dummy_head import before

__all__ = ["before"]
