import h5py
import numpy as np
import pytest

from hrir.errors import HrirError, InputError
from hrir.store.reader import Store


def test_a_newer_format_is_refused(measured):
    path = measured("a.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*Install a newer"):
        Store(path)


def test_a_truncated_file_is_refused(measured):
    path = measured("a.h5")
    whole = path.read_bytes()
    for size in (0, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"a\.h5 is not a readable"):
            Store(path)


@pytest.mark.parametrize("killed", [False, True])
def test_reading_after_close(measured, killed):
    with Store(measured("a.h5", killed=killed)) as store:
        data, takes = store.responses(), store.take_responses(np.arange(2))
        kept = data.in_memory()
    for read in (data.to_array, takes.to_array, store.responses):
        with pytest.raises(InputError, match="closed"):
            read()
    assert kept.nearest(90).to_array().any()


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_journal_entry_costs_one_take(measured, tmp_path, damage):
    path = measured("a.h5", killed=True)
    entry = tmp_path / "a.h5.journal/00000001.npz"
    content = bytearray(entry.read_bytes())
    content[5000] ^= 1
    entry.write_bytes(content[:4000] if damage == "cut" else content)
    with pytest.raises(HrirError, match=r"00000001\.npz is damaged"), Store(path) as store:
        store.responses().to_array()
    entry.unlink()
    with Store(measured("a.h5")) as store:
        assert store.takes["take"].tolist() == [2, 3]
        assert store.counts["measured"] == 2
