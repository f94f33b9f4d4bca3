"""A store that remembers the journal's rows reads as a fresh one does."""

import numpy as np
import pytest

from hrir.capture.headers import header_for
from hrir.sets.response_set import ResponseSet
from hrir.store import writer
from hrir.store.journal import Journal
from hrir.store.reader import RememberingStore
from hrir.store.records import GOOD, REJECTED, Take
from tests.support import campaigns


@pytest.mark.parametrize("statuses", [(GOOD, REJECTED), (REJECTED, GOOD)])
def test_a_take_that_is_judged_anew_is_read_anew(tmp_path, statuses):
    path, header, seen = tmp_path / "a.h5", header_for(campaigns.plan()), {}
    none = ResponseSet(np.zeros((0, 2, 8)), 48000, header.points[:0], header.receivers)
    writer.create(path, header, none)
    journal = Journal.beside(path)
    journal.write_header(header)
    rows = header.new_rows(header.points[:1])
    rows["take"] = 1
    for status in statuses:
        rows["status"] = status
        journal.write_take(Take(rows, np.zeros((1, 2, 8), np.float32)))
        with RememberingStore(path, seen) as store:
            assert store.takes["status"].tolist() == [status]
            assert store.progress.good[0] == (0 if status == GOOD else -1)
