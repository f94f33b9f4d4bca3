"""After each correction, a wrongly measured set equals a rightly measured one."""

import shlex
import shutil
from functools import cache

import numpy as np
import pytest

import hrir
from hrir.geometry.frames import to_cartesian, to_spherical
from hrir.simulation.conditions import Conditions
from tests.support import campaigns, needs
from tests.support.truth import error_db

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]
RING = list(range(0, 360, 30))


class Faulty(hrir.VirtualLab):
    conditions = Conditions(two_way=True, dsp_delay=True, red_noise_db=-50)
    turn, zero_deg, order, signs, offset_m, distance_m = 1, 0, (0, 1), (1, 1), (0, 0, 0), 1.4

    def responses(self, speaker):
        yaw = self.turn * self.standing().get("listener_yaw", 0) + self.zero_deg
        source = to_cartesian((-yaw, 0, self.distance_m)) - self.offset_m
        return (
            self.head.responses(to_spherical(source))[list(self.order)]
            * np.array(self.signs)[:, None]
        )


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Copies a campaign's file to `path`. Each distinct campaign is measured once."""
    folder, files = tmp_path_factory.mktemp("campaigns"), {}
    load = cache(lambda name: hrir.load_set(needs.shared(name)))

    def copy(path, head="heads/thk_ku100_circ360.sofa", azimuths=RING, keys=None, **fault):
        if (key := repr((head, azimuths, keys, fault))) not in files:
            plan = campaigns.plan(**{"grid": {"azimuth_deg": azimuths}} | (keys or {}))
            lab = Faulty(plan, head and load(head))
            vars(lab).update(fault)
            files[key] = hrir.measure(plan, folder / f"{len(files)}.h5", lab=lab).path
        return shutil.copy(files[key], path)

    return copy


def reference(measured, path, microphones=2, **fault):
    keys = {"kind": "reference", "grid": None, "axis": None}
    keys["microphone"] = campaigns.BASE["microphone"][:microphones]
    return measured(path, None, keys=keys, **{"order": (0, 1)[:microphones]} | fault)


def worst_db(ours, right):
    ours, right = hrir.load_set(ours), hrir.load_set(right)
    pairs = [
        (ours.select(azimuth_deg=a), right.select(azimuth_deg=a))
        for a in right.points["azimuth_deg"].tolist()
    ]
    assert len(ours) == len(right)
    for a, b in pairs:
        for name in ("distance_m", "source_x_m", "source_y_m"):
            assert a.points[name] == pytest.approx(b.points[name], abs=1e-6)
    return max(error_db(a.responses[0], b.responses[0], 48000) for a, b in pairs)


@pytest.mark.parametrize(
    ("fault", "options", "azimuths"),
    [
        ({"order": (1, 0)}, ["--swap-ears"], RING),
        ({"turn": -1}, ["--mirror"], RING),
        ({"signs": (1, -1)}, ["--invert", "right"], RING),
        ({"signs": (-1, 1)}, ["--invert", "1"], RING),
        ({"zero_deg": 4}, ["--rotate", "-4"], [a - 4 for a in RING]),
        ({"turn": -1, "zero_deg": -7}, ["--mirror", "--rotate", "7"], [a + 7 for a in RING]),
    ],
)
def test_a_sign_or_a_zero_is_put_right(measured, tmp_path, request, fault, options, azimuths):
    command = request.getfixturevalue("hrir")
    right, wrong = (
        measured(tmp_path / "a.h5", azimuths=azimuths),
        measured(tmp_path / "b.h5", **fault),
    )
    assert "Note (" in command("info", wrong).out
    command("process", wrong, *options)
    assert worst_db(wrong, right) < -45
    kinds = {each["kind"] for each in command("info", wrong, "--json").json["findings"]}
    assert not kinds & {"mirrored", "polarity", "table zero"}


def test_a_wrong_distance_is_put_right_with_its_reference(measured, tmp_path):
    true = {"speaker": [{"output": 1, "distance_m": 1.6}]}
    right = measured(tmp_path / "a.h5", keys=true, distance_m=1.6)
    wrong = measured(tmp_path / "b.h5", distance_m=1.6)
    hrir.process(wrong, hrir.Recipe(distance_m=1.6))
    assert worst_db(wrong, right) < -45
    with pytest.raises(hrir.InputError, match="one command"):
        hrir.process(
            wrong, hrir.Recipe(source="processed", reference=reference(measured, tmp_path / "r.h5"))
        )


@pytest.mark.parametrize("microphones", [1, 2])
def test_an_inverted_ear_is_put_right_whatever_the_reference_has(measured, tmp_path, microphones):
    right, wrong = measured(tmp_path / "a.h5"), measured(tmp_path / "b.h5", signs=(1, -1))
    good = reference(measured, tmp_path / "r.h5", microphones, signs=(1, 1)[:microphones])
    own = reference(measured, tmp_path / "s.h5", microphones, signs=(1, -1)[:microphones])
    hrir.process(right, hrir.Recipe(reference=good))
    hrir.process(wrong, hrir.Recipe(reference=own, invert="right"))
    assert worst_db(wrong, right) < -40
    hrir.process(wrong, hrir.Recipe(invert="right", name="once"))
    hrir.process(wrong, hrir.Recipe(source="once", reference=own))
    assert worst_db(wrong, right) < -40


def test_a_head_off_the_axis_is_centred(measured, tmp_path):
    right = measured(tmp_path / "a.h5", None)
    wrong = measured(tmp_path / "b.h5", None, offset_m=(0.016, -0.012, 0))
    assert worst_db(wrong, right) > 0
    hrir.process(wrong, hrir.Recipe(centre=True))
    ours, true = (hrir.cues(hrir.load_set(path)).onset_s for path in (wrong, right))
    # What is left is the parallax of 0.8°, which turns the head a little.
    assert np.abs(ours - true).max() < 8e-6
    assert worst_db(wrong, right) < -12


def test_the_surrey_set_is_put_right(request):
    command = request.getfixturevalue("hrir")
    source = needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa")
    assert "--mirror" in command("import", source, "-o", "a.h5").err
    command("process", "a.h5", "--mirror")
    assert "mirror" not in command("export", "a.h5", "-o", "a.sofa", "--head-relative").err
    assert hrir.cues(hrir.load_set("a.sofa").nearest(60)).itd_s[0] > 3e-4


def test_a_correction_that_does_not_suit_the_set_is_refused(measured, tmp_path):
    path = reference(measured, tmp_path / "r.h5")
    for keys, words in [
        ({"swap_ears": True}, "two ears"),
        ({"centre": True}, "centre"),
        ({"invert": 3}, "left, right"),
    ]:
        with pytest.raises(hrir.InputError, match=words):
            hrir.process(path, hrir.Recipe(**keys))


def test_a_remedy_goes_on_from_the_set_that_needs_it(measured, tmp_path, request):
    command = request.getfixturevalue("hrir")
    wrong = measured(tmp_path / "a.h5", turn=-1, zero_deg=-7)
    told = command("process", wrong, "--mirror").out
    command(*shlex.split(told.split("`")[1])[1:])
    data = hrir.load_set(wrong)
    assert not {each.kind for each in data.findings} & {"mirrored", "table zero"}
    assert data.points["azimuth_deg"] % 30 == pytest.approx(7, abs=1)
