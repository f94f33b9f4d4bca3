import re
import warnings

import numpy as np
import pytest

import hrir
from hrir.campaign.loading import parse_campaign
from hrir.campaign.templates import template_text
from hrir.exchange.targets import makemhr
from hrir.geometry.frames import SOURCE, columns
from hrir.geometry.samplings import equiangular, fibonacci
from tests.support import mysofa, openal
from tests.support.sides import EARS, real, sphere

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")


def clicks(sources, samples=64, rate=48000):
    responses = np.tile(np.eye(1, samples, 8), (len(sources), 2, 1))
    return hrir.ResponseSet(responses, rate, hrir.make_points(sources), EARS, findings=())


def foretold(data, path):
    """How many directions makemhr will use of a plain export, by its warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hrir.export_sofa(data, path, force=True)
    told = " ".join(str(each.message) for each in caught)
    some = re.search(r"makemhr uses only (\d+)", told)
    return int(some[1]) if some else 0 if "makemhr refuses" in told else len(data)


@pytest.mark.slow
@pytest.mark.parametrize(("template", "measured"), [("turntable", 72), ("arc", 169), ("arm", 33)])
def test_makemhr_uses_every_direction_from_a_template(template, measured, tmp_path):
    points = hrir.make_plan(parse_campaign(template_text(template))).points
    head = sphere(columns(points, SOURCE).tolist())
    plain = tmp_path / "plain.sofa"
    assert foretold(head, plain) == openal.directions_used(plain) < len(head)

    done = hrir.export_for(head, tmp_path / "head.sofa", "openal")
    assert done.origins["measured"] == measured
    assert openal.directions_used(done.path) == done.shape[0] == sum(done.origins.values())


@pytest.mark.slow
def test_the_table_of_a_real_ring_has_every_direction_on_its_side(tmp_path):
    ring = real("heads/thk_ku100_circ360.sofa").subset(np.arange(0, 360, 15))
    done = hrir.export_for(ring, tmp_path / "head.sofa", "openal")
    table = openal.makemhr(done.path)
    assert len(table.filters) == done.shape[0]
    assert table.distance_m == 2.5  # Measured at 3.25 m, which OpenAL Soft would not load.
    azimuth, elevation = np.radians(table.directions_deg.T)
    side = np.sin(azimuth) * np.cos(elevation)
    lateral, energy = np.abs(side) > 0.3, np.square(table.filters).sum(axis=-1)
    assert (np.log(energy[:, 0] / energy[:, 1]) * side > 0)[lateral].all()
    assert (np.diff(table.delays_s)[:, 0] * side > 0)[lateral].all()


@pytest.mark.slow
def test_a_set_that_it_takes_whole_stays_as_it_is(tmp_path):
    head = real("sofa/MIT_KEMAR_normal_pinna.sofa")
    done = hrir.export_for(head, tmp_path / "head.sofa", "openal")
    assert np.array_equal(mysofa.load(done.path).samples, head.to_array())
    assert openal.directions_used(done.path) == len(head)


@pytest.mark.slow
def test_uneven_rings_of_a_person_are_all_kept(tmp_path):
    done = hrir.export_for(real("heads/sonicom_1.sofa"), tmp_path / "head.sofa", "openal")
    assert done.origins["measured"] == 793
    assert openal.directions_used(done.path) == done.shape[0] < 2000


@pytest.mark.slow
def test_the_warning_agrees_with_makemhr_on_damaged_grids(tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(16):
        sources = []
        for distance in (1, 1.5)[: random.choice([1, 1, 2])]:
            step, lowest = random.choice([15, 22.5, 25, 30, 36]), random.choice([-91, -46, -1])
            for elevation in np.arange(90, lowest, -step):
                count = 1 if abs(elevation) == 90 else random.choice([5, 7, 12, 24])
                ring = [(360 * n / count, elevation, distance) for n in range(count)]
                sources += [each for each in ring if random.random() > 0.004]
            sources += [(17, 33, distance)] * (random.random() < 0.3)
        used = foretold(clicks(sources), tmp_path / "set.sofa")
        assert used == openal.directions_used(tmp_path / "set.sofa"), sources
        outcomes.add((used > 0) + (used == len(sources)))
    assert outcomes == {0, 1, 2}


@pytest.mark.parametrize("changes", [{"rate": 16000}, {"rate": 192000}, {"samples": 48}])
def test_rates_and_lengths_that_it_refuses_are_foretold_and_mended(changes, tmp_path):
    data = clicks(
        [(*each, 1) for each in equiangular(30) if abs(each[1]) < 90 or not each[0]], **changes
    )
    assert foretold(data, tmp_path / "a.sofa") == openal.directions_used(tmp_path / "a.sofa") == 0
    done = hrir.export_for(data, tmp_path / "b.sofa", "openal")
    assert openal.directions_used(done.path) == len(data)


def test_a_distance_that_openal_refuses_is_foretold(tmp_path):
    data = clicks([(*each, 3) for each in makemhr.grid_for(fibonacci(1))])
    with pytest.warns(hrir.HrirWarning, match="distances of 0.05 to 2.5 m"):
        hrir.export_sofa(data, tmp_path / "a.sofa")


@pytest.mark.parametrize("count", [1, 3, 40, 500, 5000])
def test_any_directions_get_a_whole_grid_of_a_fair_size(count):
    grid = makemhr.grid_for(fibonacci(count))
    assert makemhr.directions_used(np.column_stack([grid, np.ones(len(grid))])) == len(grid) < 4000


@pytest.mark.slow
def test_makemhr_is_told_to_leave_the_headphones_equaliser(tmp_path):
    phones = real("headphones/rostock_kemar_k271.sofa")
    done = hrir.export_for(sphere(), tmp_path / "a.sofa", "openal", headphones=phones)
    assert "makemhr -e off" in done.next_step
    assert openal.directions_used(done.path) == done.shape[0]
