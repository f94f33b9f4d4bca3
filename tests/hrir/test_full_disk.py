"""The system itself refuses the writes here, through its limit on a file's size."""

import errno
import signal
from contextlib import contextmanager

import numpy as np
import pytest

from hrir import HrirError
from hrir.files import hdf5_for_writing, replacing
from tests.support import campaigns

resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a file")


@contextmanager
def room_for(size):
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.slow
def test_every_output_names_the_lack_of_room_and_leaves_nothing(hrir, tmp_path):
    hrir("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate")
    hrir("export", "a.h5", "-o", "a.sofa")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (
        "export a.h5 --force -o a.sofa",
        "export a.h5 --wav -o folder",
        "sweep -o sweep.wav",
        "plot a.h5 response -o plot.png",
        "import a.sofa -o b.h5",
        "label a.h5 subject=anna",
    ):
        with room_for(4000):
            said = hrir(*command.split(), code=1).err
        assert "larger than a file on this disk may be" in said and ".tmp" not in said, command
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_disk_is_named_and_other_failures_stay_what_they_are(tmp_path):
    said = "a.txt could not be written: the disk is full"
    with pytest.raises(HrirError, match=said) as full, replacing(tmp_path / "a.txt"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert isinstance(full.value, OSError) and full.value.errno == errno.ENOSPC
    with pytest.raises(PermissionError), replacing(tmp_path / "a.txt"):
        raise PermissionError(errno.EACCES, "Permission denied")
    assert not list(tmp_path.iterdir())


def test_hdf5_fails_at_the_write_and_not_while_it_closes(tmp_path):
    written = []
    with (
        room_for(9000),
        pytest.raises(HrirError, match="larger than"),
        replacing(tmp_path / "a.h5") as temporary,
        hdf5_for_writing(temporary) as file,
    ):
        dataset = file.create_dataset("small", (4000,), "f4")
        dataset[:] = np.ones(4000)
        written.append(dataset)
    assert not written
