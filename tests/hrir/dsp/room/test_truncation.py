"""A response that is cut off gives the whole response's figures or none, and says why."""

import json

import numpy as np
import pytest
import soundfile

from hrir.cli.analysis import analyze
from hrir.dsp.room.parameters import Flag, room_parameters
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import make_points
from hrir.report.page import write_report
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support import cut_decays

pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed")


def right_or_withheld(response, rate, lengths_s, bands="octave"):
    """Gives the share of the figures that are left, and the parameters with the whole's first."""
    apart, found = cut_decays.errors(response, rate, lengths_s, bands)
    assert not {name: np.nanmax(each) for name, each in apart.items() if (each > 1).any()}
    return np.isfinite(np.concatenate(list(apart.values()))).mean(), found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time_s", "drr_db", "bands"),
    [(0.3, 10, "octave"), (0.5, 8, "octave"), (1, 5, "third"), (2, 0, "octave"), (4, 10, "octave")],
)
def test_a_decay_that_is_cut_off_is_not_taken_for_noise(time_s, drr_db, bands):
    lengths_s = 0.01 + time_s * np.array([0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 1])
    given, found = right_or_withheld(*cut_decays.hall(time_s, drr_db), lengths_s, bands)
    assert given > 0.25
    assert np.isfinite(found.sti[-2:]).all()
    assert (found.flags[1:6] & Flag.CUT_SHORT).all()
    assert not (found.flags[:, found.bands_hz >= 250] & Flag.NOISE).any()
    assert (found.sti_flags[np.isnan(found.sti)] == Flag.CUT_SHORT).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pyrato_rir", "living_room_1", "coupled"])
def test_a_real_room_that_is_cut_off(name):
    given, found = right_or_withheld(*cut_decays.shared_room(name), [0.11, 0.15, 0.3, 0.6, 0.85])
    assert given > 0.2
    assert np.isfinite(found.t30_s[0, [2, 3, 6]]).all()
    assert not (found.flags[1:3] & Flag.NOISE).any()


def test_an_end_that_is_still_loud_is_too_short_unless_it_is_level():
    sound = np.random.default_rng(0).standard_normal(24000)
    hall = (sound * 10 ** (-3 * np.arange(24000) / 24000 / 4))[:4800]
    assert (room_parameters(hall, 24000).flags == Flag.CUT_SHORT).all()
    assert (room_parameters(sound, 24000).flags == Flag.NOISE).all()


@pytest.mark.parametrize("time_s", [0.15, 0.6])
def test_a_true_floor_is_called_noise_and_costs_only_the_deep_figures(time_s):
    found = room_parameters(*cut_decays.hall(time_s, 0, floor_db=-35))
    assert not (found.flags & Flag.CUT_SHORT).any()
    assert (found.flags & Flag.NOISE).all()
    assert np.isfinite([found.d50[2:], found.drr_db[2:]]).all()
    assert np.isfinite(found.sti)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length_s", "floor_db", "flag", "step"),
    [(0.5, -80, "cut_short", "raise response.length_s"), (2.6, -30, "noise", "louder sweep")],
)
def test_analyze_gives_the_cause_and_the_next_step(
    tmp_path, capsys, length_s, floor_db, flag, step
):
    response, rate = cut_decays.hall(2, 0, floor_db=floor_db)
    file = tmp_path / "hall.wav"
    soundfile.write(file, response[: round(length_s * rate)] / 100, rate, "FLOAT")
    analyze(file, as_json=True)
    advice = json.loads(capsys.readouterr().out)["advice"]
    assert list(advice) == [flag]
    assert step in advice[flag]
    analyze(file)
    assert advice[flag] in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_the_report_gives_the_next_step(tmp_path):
    response, rate = cut_decays.hall(2, 0)
    points, microphones = make_points([(0, 0, 2)]), (Receiver("omni", (0, 0, 0)),)
    data = ResponseSet(response[None, None, : rate // 2] / 100, rate, points, microphones, "room")
    export_sofa(data, tmp_path / "hall.sofa")
    write_report(tmp_path / "hall.sofa", tmp_path / "hall.html")
    page = (tmp_path / "hall.html").read_text(encoding="utf-8")
    assert "These are 0.50 s long: raise response.length_s" in page
    assert "too noisy</td>" not in page
