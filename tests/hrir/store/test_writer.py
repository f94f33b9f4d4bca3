"""What a crash, a stray journal or a full disk can leave, and what is then made of it."""

import shutil
from types import SimpleNamespace

import pytest

from hrir import HrirError, HrirWarning, InputError, Recipe, Store, label, process
from hrir.store import writer
from hrir.store.journal import Journal


@pytest.mark.slow
def test_another_files_journal_is_neither_read_nor_absorbed(measured):
    ours, theirs = measured("a.h5", [0]), measured("b.h5", [0, 90, 180], killed=True)
    Journal.beside(theirs).folder.rename(Journal.beside(ours).folder)
    with Store(ours) as store:
        assert (len(store.header.points), len(store.takes)) == (1, 1)
    with pytest.raises(InputError, match="moved or deleted"):
        writer.absorb_journal(ours)
    assert len(Journal.beside(ours).numbers()) == 3


def test_a_crash_between_closing_and_tidying_doubles_no_take(measured, monkeypatch):
    path = measured("a.h5", killed=True)
    monkeypatch.setattr(Journal, "remove", lambda self: None)
    writer.absorb_journal(path)
    with Store(path) as store:
        assert store.takes["take"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "change", [writer.absorb_journal, lambda path: label(path, {"day": 2})], ids=["close", "label"]
)
def test_a_rewrite_that_cannot_fit_is_not_begun(measured, monkeypatch, change):
    path = measured("a.h5", killed=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(HrirError, match="1 MB are free"):
        change(path)


def test_processing_says_that_a_file_is_partial(measured):
    path = measured("a.h5", killed=True)
    (Journal.beside(path).folder / "00000002.npz").unlink()
    with pytest.warns(HrirWarning, match="partial: 1 of 2"):
        process(path, Recipe(gain_db=1))
