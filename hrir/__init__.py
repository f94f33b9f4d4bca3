"""Measure spatial impulse responses, keep them as a database, and export SOFA.

The names in `__all__` are the public API. Each is imported when first used, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hrir.errors import AudioError, HrirError, HrirWarning, InputError
from hrir.version import __version__

if TYPE_CHECKING:
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.plan import make_plan
    from hrir.capture.session import measure
    from hrir.simulation.lab import VirtualLab
    from hrir.sofa.export import export_sofa
    from hrir.store.reader import Store
    from hrir.store.sets import ResponseSet

_HOMES = {
    "load_campaign": "campaign.loading",
    "make_plan": "campaign.plan",
    "measure": "capture.session",
    "VirtualLab": "simulation.lab",
    "export_sofa": "sofa.export",
    "Store": "store.reader",
    "ResponseSet": "store.sets",
}

__all__ = [
    "AudioError",
    "HrirError",
    "HrirWarning",
    "InputError",
    "ResponseSet",
    "Store",
    "VirtualLab",
    "__version__",
    "export_sofa",
    "load_campaign",
    "make_plan",
    "measure",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hrir' has no attribute {name!r}")
    return getattr(import_module(f"hrir.{_HOMES[name]}"), name)
