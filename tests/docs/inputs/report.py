"""A small measured head."""

from tests.docs.inputs.storage import before as before
