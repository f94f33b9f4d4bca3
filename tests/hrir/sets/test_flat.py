from dataclasses import replace

import numpy as np
import pytest

import hrir
from hrir.sets.response_set import Derived
from tests.support.shoebox import SPEAKERS_M, as_given, heard, places

STANDS_M = np.array([(2, 2, 1.2), (4, 3, 1.5)])


@pytest.fixture(scope="module")
def data():
    return as_given(heard(places(STANDS_M, yaw_deg=40)), STANDS_M, yaw=40)


def test_each_row_has_its_own_places_and_sound(data):
    flat = hrir.flatten(data)
    np.testing.assert_allclose(flat.microphone_m[16:20], places(STANDS_M, yaw_deg=40)[1], atol=1e-8)
    np.testing.assert_allclose(flat.source_m, SPEAKERS_M[flat.speaker - 1])
    assert len(flat) == len(list(flat)) == 32 and flat.room is None
    # pyroomacoustics centres its interpolation filter 40 samples late.
    np.testing.assert_allclose(flat.emission_s * 48000, 40, atol=1)
    for row in flat:
        arrival = 40 + np.linalg.norm(row["source_m"] - row["microphone_m"]) / 343.2 * 48000
        assert np.abs(row["response"][: round(arrival) + 9]).argmax() == pytest.approx(
            arrival, abs=1
        )


@pytest.mark.parametrize("rows", [-1, slice(3, 30, 4), [9, 2, 9, 31], np.arange(32) % 3 == 0, []])
def test_rows_index_as_an_arrays_do(data, rows):
    whole = data.to_array().reshape(32, -1)
    np.testing.assert_array_equal(hrir.flatten(data).responses[rows], whole[rows])


def test_only_what_is_asked_for_is_read(data):
    asked = []
    spied = Derived(lambda rows: asked.extend(rows) or data.responses[rows], data.responses.shape)
    flat = hrir.flatten(replace(data, responses=spied))
    assert asked == []
    assert flat[[21, 22]]["response"].shape == (2, data.samples) and asked == [5]
