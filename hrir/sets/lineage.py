"""What a set has been through, by its recipe and those of the sets that it was made from."""

from collections.abc import Mapping
from typing import Any


def steps_in(recipe: Mapping[str, Any] | None) -> dict[str, Any]:
    """Each step with what it found; of a step that ran twice, the later."""
    return {**steps_in(recipe.get("source")), **recipe.get("steps", {})} if recipe else {}
