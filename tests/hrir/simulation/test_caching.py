import numpy as np

from hrir.simulation import caching


def counting():
    calls = []

    @caching.cached
    def scaled(values, factor=1):
        calls.append(factor)
        return values * factor

    return scaled, calls


def test_a_result_belongs_to_its_arguments_content_and_cannot_be_spoilt():
    (scaled, calls), values = counting(), np.ones(4)
    scaled(values, 2)[:] = 0
    assert scaled(values.copy(), 2).tolist() == [2] * 4
    assert len(calls) == 1
    values[0] = 5
    assert scaled(values, 2)[0] == 10
    assert scaled(values, factor=3)[0] == 15
    assert scaled(values.reshape(2, 2), 2).shape == (2, 2)


def test_the_least_recently_used_result_makes_room(monkeypatch):
    monkeypatch.setattr(caching, "MOST_BYTES", 2 * np.ones(4).nbytes)
    scaled, calls = counting()
    for factor in (1, 2, 1, 3, 1, 2):
        scaled(np.ones(4), factor)
    assert calls == [1, 2, 3, 2]
