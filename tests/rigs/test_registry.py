import pytest

import hrir
from rigs.protocols import RigSetupError
from rigs.registry import driver_names, find_driver
from tests.support import campaigns


def test_aliases():
    assert find_driver("grbl") is find_driver("grblhal") is find_driver("fluidnc")


def test_unknown_name_lists_the_known():
    with pytest.raises(RigSetupError, match=f"'gbrl'.*{', '.join(driver_names())}"):
        find_driver("gbrl")


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(package, source, name="acme"):
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[hrir.drivers]\n{name} = {package}:DRIVER\n")
        (tmp_path / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_plug_in(install):
    install("acme_good", "from rigs.drivers.manual import DRIVER")
    assert find_driver("acme") is find_driver("manual")
    assert set(driver_names()) - set(driver_names(built_in_only=True)) == {"acme"}
    install("acme_rival", "from rigs.drivers.lcus import DRIVER")
    with pytest.raises(RigSetupError, match=r"acme_good.*acme_rival"):
        find_driver("acme")


@pytest.mark.parametrize(
    ("package", "source"),
    [("acme_a", "1 / 0"), ("acme_b", "DRIVER = 1"), ("acme_c", ""), ("acme_d", "raise SystemExit")],
)
def test_broken_plug_in_is_named(install, package, source):
    install(package, source)
    assert "acme" in driver_names()
    with pytest.raises(RigSetupError, match=f"'acme'.*package {package}"):
        find_driver("acme")


def test_built_in_wins_without_a_scan(install, monkeypatch):
    install("acme_usurper", "1 / 0", name="manual")
    assert driver_names().count("manual") == 1
    monkeypatch.delattr("importlib.metadata.entry_points")
    assert find_driver("manual").attended
    assert "manual" in driver_names(built_in_only=True)


@pytest.mark.slow
def test_a_tracker_can_come_from_a_plug_in(install, tmp_path):
    source = """
from rigs.protocols import Driver, Settings

class Keys(Settings):
    dongle: int

DRIVER = Driver(Keys, lambda settings, context: None, role="tracker")
"""
    install("acme_tracker", source)
    plan = campaigns.plan(tracker={"driver": "acme", "dongle": 2})
    hrir.measure(plan, tmp_path / "a.h5", lab=hrir.VirtualLab(plan))
    assert len(hrir.load_set(tmp_path / "a.h5")) == len(plan.points)
    with pytest.raises(hrir.InputError, match=r"tracker\.dongle"):
        campaigns.plan(tracker={"driver": "acme"})
