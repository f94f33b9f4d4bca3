"""The wheel, installed outside the checkout, on a machine with no PortAudio."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from hrir.campaign.templates import templates
from tests.support import campaigns
from tests.support.needs import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("hrir", "rigs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline]
    subprocess.run([*pip, "--target", site, source], check=True)
    (site / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    return site


@pytest.fixture
def python(site, tmp_path):
    def run(*arguments, code=0):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(site)},
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == code, done.stderr
        return done

    return run


def test_the_wheel_holds_every_file(site):
    def files(root):
        found = (path for name in ("hrir", "rigs") for path in (root / name).rglob("*.*"))
        return {path.relative_to(root) for path in found if path.suffix != ".pyc"}

    assert files(site) == files(ROOT)


def test_the_installed_demo_meets_its_figure_and_keeps_earlier_results(python, hrir, tmp_path):
    ran = python("-m", "hrir", "demo", "--json")
    figures = json.loads(ran.stdout)
    assert "Warning" not in ran.stderr
    assert figures["worst_band_error_db"] <= 0.5
    assert figures["worst_itd_error_s"] <= 10e-6
    assert {".h5", ".sofa", ".wav", ".html"} <= {p.suffix for p in (tmp_path / "demo").iterdir()}
    assert "194 of 194" in (tmp_path / "demo/demo.html").read_text("utf-8")
    assert hrir("info", "demo/demo.h5", "--json").json["distance_m"][::2] == [0.5, 1.2]
    assert "--distance" not in ran.stderr + hrir("info", "demo/demo.h5", "--json").out
    assert "--force" in hrir("demo", "demo", code=2).err


def test_the_templates_need_neither_checkout_nor_portaudio(python, site, tmp_path):
    script = "import hrir, rigs; print(hrir.__file__, rigs.__file__)"
    where = python("-X", "utf8", "-c", script).stdout
    assert where.count(str(site)) == 2
    script = f"import hrir\nfor n in {list(templates())}: hrir.write_template(n, n + '.toml')"
    python("-c", script)
    assert {path.stem for path in tmp_path.glob("*.toml")} == set(templates())


def test_live_capture_says_what_to_install(python, tmp_path):
    campaigns.write(tmp_path)
    done = python("-m", "hrir", "measure", "campaign.toml", "-o", "a.h5", code=1)
    assert "libportaudio2" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "a.h5").exists()
