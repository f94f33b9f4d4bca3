from dataclasses import replace

import numpy as np
import pytest

from hrir.errors import InputError
from hrir.geometry.frames import make_points
from hrir.sets.response_set import Derived, Receiver, ResponseSet

EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))
SOURCES = [(0, 0, 1), (90, 0, 1), (350, 0, 1), (0, 90, 1), (90, 0, 2), (180, 30, 2)]


def numbered(sources=SOURCES):
    """Each response holds its row plus a half for the right ear, and so does its SNR."""
    values = np.arange(len(sources))[:, None] + np.array([0, 0.5])
    responses = np.repeat(values[..., None], 8, axis=2)
    return ResponseSet(responses, 48000, make_points(sources), EARS, snr_db=values)


def rows(data):
    return data.to_array()[:, 0, 0].tolist()


def test_nearest_agrees_with_the_haversine_formula():
    random = np.random.default_rng(0)
    sources = random.uniform([0, -90, 1], [360, 90, 1], (200, 3))
    data, (azimuths, elevations, _) = numbered(sources), np.radians(sources.T)
    for target in random.uniform([-360, -90], [360, 90], (100, 2)):
        az, el = np.radians(target)
        across = np.cos(el) * np.cos(elevations) * np.sin((azimuths - az) / 2) ** 2
        haversine = np.sin((elevations - el) / 2) ** 2 + across
        assert rows(data.nearest(*target)) == [haversine.argmin()]


def test_nearest_with_several_distances():
    data = numbered()
    assert rows(data.nearest(90)) == [4]
    assert rows(data.nearest(90, 0, 1.2)) == [1]
    assert rows(data.nearest(0, 0, 2)) == [4]
    with pytest.raises(InputError, match="azimuth is nan"):
        data.nearest(np.nan)


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({"azimuth_deg": (-20, 20), "elevation_deg": 0}, [0, 2]),
        ({"azimuth_deg": [-10, 180]}, [2, 5]),
        ({"azimuth_deg": 90, "elevation_deg": (0, 90)}, [1, 3, 4]),
        ({"distance_m": (1.5, np.inf), "speaker": 1}, [4, 5]),
        ({"min_snr_db": 4.5}, [5]),
        ({"min_snr_db": 4.5, "microphones": ["right"]}, [4.5, 5.5]),
        ({"microphones": [2, 1], "elevation_deg": 30}, [5.5]),
    ],
)
def test_select(wanted, expected):
    assert rows(numbered().select(**wanted)) == expected


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"azimuth": 0}, "no key 'azimuth'"),
        ({"distance_m": 3}, "the choice is 1, 2"),
        ({"distance_m": (1, 2, 3)}, "Give a number"),
        ({"microphones": [0]}, "numbers 1 to 2"),
        ({"microphones": []}, "empty"),
        ({"min_snr_db": 60}, "best has 5.0 dB"),
    ],
)
def test_bad_selections(wanted, message):
    with pytest.raises(InputError, match=message):
        numbered().select(**wanted)


def test_only_the_chosen_row_is_read():
    data, read = numbered(), []
    watched = Derived(lambda at: read.extend(at) or data.responses[at], data.responses.shape)
    one = replace(data, responses=watched).select(distance_m=1, microphones="left").nearest(80)
    assert read == []
    assert (one.to_array().shape, read) == ((1, 1, 8), [1])


def test_delays_are_not_dropped_silently():
    data = replace(numbered(), delays_s=np.full((6, 2), 1e-3)).nearest(0)
    for convert in (data.to_array, data.to_pyfar):
        with pytest.raises(InputError, match="delays apart"):
            convert()
    assert data.to_array(without_delays=True).shape == (1, 2, 8)


def test_pyfar():
    signal, sources = numbered().select(distance_m=2).to_pyfar()
    assert (signal.cshape, signal.sampling_rate, signal.time[1, 1, 0]) == ((2, 2), 48000, 5.5)
    np.testing.assert_allclose(sources.cartesian, [[0, 2, 0], [-(3**0.5), 0, 1]], atol=1e-12)
