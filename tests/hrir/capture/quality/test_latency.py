import numpy as np
import pytest

import hrir
from hrir.capture.events import Started
from hrir.capture.session import measure
from hrir.errors import HrirWarning
from hrir.simulation.error import errors_db
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from tests.support import campaigns, needs, rough

pytestmark = pytest.mark.slow

SHORT = {"sweep": {"duration_s": 0.4}, "response": {"decay_s": "auto"}}


class Late(rough.Ordinary):
    """From the first take on, the latency is longer by each of `delays` in turn, then the last."""

    delays, count, started = (0,), 0, False

    def hear(self, event):
        self.started |= isinstance(event, Started)

    def spoil(self, samples):
        self.count += self.started
        late = self.delays[min(self.count, len(self.delays)) - 1] if self.count else 0
        return np.hstack([samples[:, :late][:, ::-1], samples])[:, : samples.shape[1]]


def run(folder, delays, step=45, head=rough.KEMAR, **changes):
    """The takes, and by how many samples the good ones' time zero is off, against the first's."""
    grid = {"grid": {"azimuth_deg": list(range(0, 360, step))}}
    plan = campaigns.plan(**rough.merged(SHORT, changes, rough.NO_CABLE, grid))
    lab = Late(plan, read_sofa(needs.shared(head)))
    lab.delays = delays
    assert measure(plan, folder / "a.h5", lab=lab, listener=lab.hear).flagged == 0
    with Store(folder / "a.h5") as store:
        takes = store.takes
    good = takes[takes["status"] == b"good"]
    true = np.array(delays)[np.minimum(good["take"], len(delays)) - 1]
    off = good["latency_s"] * rough.RATE - true
    return takes, off - off[0]


@pytest.mark.parametrize("delays", [(0, 0, 0, 256), (0, 0, 0, 4096), (0, 32, 32, 0, 32, 0, 0, 32)])
def test_a_latency_jump_is_named_once_and_time_zero_found_to_the_sample(tmp_path, delays):
    with pytest.warns(HrirWarning) as said:
        takes, off = run(tmp_path, delays)
    (message,) = [str(each.message) for each in said if "latency" in str(each.message)]
    assert f"jumped by +{max(delays)} samples" in message
    assert np.abs(off).max() < 0.01
    assert len(takes) <= 9
    assert takes["time_zero"][[0, -1]].tolist() == [b"geometry per run", b"geometry after jump"]


def test_a_latency_that_falls_is_followed_too(tmp_path):
    with pytest.warns(HrirWarning, match="jumped by -192"):
        takes, off = run(tmp_path, (192, 192, 0), 90)
    assert (len(takes), np.abs(off).max() < 0.01) == (4, True)


def test_a_latency_of_any_value_is_found_in_each_take(tmp_path):
    with pytest.warns(HrirWarning, match="latency jumped"):
        takes, off = run(tmp_path, (0, 23, 64, 57, 62, 55, 9, 14))
    assert takes["time_zero"][-1] == b"geometry per take"
    assert np.abs(off).max() < 3.5


def test_an_arcs_speakers_keep_their_own_delays_through_a_jump(tmp_path):
    with pytest.warns(HrirWarning) as said:
        _, off = run(tmp_path, (0, 32, 0, 64), 90, **rough.ARC)
    assert any("jumped by +32" in str(each.message) for each in said)
    assert np.abs(off).max() < 0.01


@pytest.mark.parametrize("head", [rough.KEMAR, "heads/sonicom_1.sofa"])
def test_a_real_head_is_no_jump(tmp_path, head):
    takes, off = run(tmp_path, (0,), 30, head)
    assert set(takes["time_zero"]) == {b"geometry per run"}
    assert not off.any()


@pytest.mark.parametrize(("cable", "most_db"), [({}, -65), (rough.NO_CABLE, None)])
def test_wander_is_followed_live_and_again_from_the_recordings(tmp_path, cable, most_db):
    plan = campaigns.plan(**rough.merged({"sweep": {"duration_s": 0.5, "repeats": 2}}, cable))
    lab = rough.Resampler(plan)
    measure(plan, tmp_path / "a.h5", lab=lab)
    hrir.process(tmp_path / "a.h5", hrir.Recipe(raw={}))
    with Store(tmp_path / "a.h5") as store:
        assert store.takes["status"].tolist() == [b"good"] * 4
        live, again = store.responses("measured"), store.responses()
        np.testing.assert_allclose(again.responses[:], live.responses[:], atol=1e-4)
        if most_db:
            assert errors_db(live, lab.head).max() < most_db
