import pytest

from rigs.protocols import RigSetupError
from rigs.registry import driver_names, find_driver


def test_aliases():
    assert find_driver("grbl") is find_driver("grblhal") is find_driver("fluidnc")


def test_unknown_name_lists_the_known():
    with pytest.raises(RigSetupError, match=f"'gbrl'.*{', '.join(driver_names())}"):
        find_driver("gbrl")
