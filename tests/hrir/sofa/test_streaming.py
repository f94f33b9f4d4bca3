import tracemalloc
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from hrir.errors import HrirError, InputError
from hrir.exchange.importing import import_sofa
from hrir.exchange.loading import load_set
from hrir.sofa import chunks
from hrir.sofa.reading import read_sofa

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")


def write(path, axes, variables, dtype="f8", **layout):
    """`variables` are (M, E, R, N), and are stored along `axes`."""
    shape = next(iter(variables.values())).shape
    with netCDF4.Dataset(path, "w") as file:
        file.Conventions, file.DataType = "SOFA", "FIR" if "Data.IR" in variables else "TF"
        for name, size in zip("ICMERN", (1, 3, *shape), strict=True):
            file.createDimension(name, size)
        file.createVariable("SourcePosition", "f8", ("I", "C"))[:] = (1, 0, 0)
        file.createVariable("Data.SamplingRate", "f8", ("I",))[:] = 48000
        file.createVariable("N", "f8", ("N",))[:] = np.linspace(0, 24000, shape[3])
        for name, values in variables.items():
            created = file.createVariable(name, dtype, tuple(axes), **layout)
            created[:] = np.einsum(f"MERN->{axes}", values)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_any_layout_gives_the_same_samples(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(chunks, "PIECE_VALUES", 50)
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((5, 3, 3, 37), np.float32)
    axes = "".join(rng.permutation(list("MERN")))
    sizes = [samples.shape["MERN".index(axis)] for axis in axes]
    layout = {
        "chunksizes": [rng.integers(size // 2 if seed % 5 else 1, size + 1) for size in sizes],
        "zlib": seed % 6 > 0,
        "shuffle": seed % 3 > 0,
        "fletcher32": seed % 4 == 1,
    }
    dtype = rng.choice(["f8", "f4"])
    path = write(tmp_path / "a.sofa", axes, {"Data.IR": samples}, dtype, **layout if seed else {})
    import_sofa(path, tmp_path / "a.h5")
    assert np.array_equal(load_set(tmp_path / "a.h5").responses, samples.reshape(15, 3, 37))
    assert np.array_equal(read_sofa(path).responses, samples.reshape(15, 3, 37))
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.h5", "a.sofa"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "names", "layout"),
    [
        ("MRN", ["Data.IR"], {}),
        ("MRN", ["Data.IR"], {"zlib": True, "complevel": 1, "chunksizes": (120, 2, 8192)}),
        ("MRNE", ["Data.IR"], {}),
        ("MRN", ["Data.Real", "Data.Imag"], {}),
    ],
)
def test_memory_is_a_fraction_of_the_samples(tmp_path, monkeypatch, axes, names, layout):
    for name in ("chunks.PIECE_VALUES", "reading.BLOCK_VALUES"):
        monkeypatch.setattr(f"hrir.sofa.{name}", 1 << 14)
    monkeypatch.setattr("hrir.sets.response_set.BLOCK_VALUES", 1 << 14)
    samples = np.zeros((2, 60, 2, 8192) if "E" in axes else (120, 1, 2, 8192))
    samples[..., 40:50] = np.random.default_rng(0).standard_normal((*samples.shape[:3], 10))
    import_sofa(
        write(tmp_path / "first.sofa", axes, {"Data.IR": samples[:2, :1]}), tmp_path / "1.h5"
    )
    path = write(tmp_path / "a.sofa", axes, dict.fromkeys(names, samples), **layout)
    tracemalloc.start()
    try:
        import_sofa(path, tmp_path / "a.h5")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(names) * samples.nbytes / 4


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_damage_in_a_streamed_chunk_is_refused(tmp_path, monkeypatch, share):
    monkeypatch.setattr(chunks, "PIECE_VALUES", 50)
    samples = np.random.default_rng(0).standard_normal((4, 1, 2, 500))
    path = write(tmp_path / "a.sofa", "MRN", {"Data.IR": samples}, zlib=True, fletcher32=True)
    with h5py.File(path) as file:
        chunk = file["Data.IR"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + int(share * chunk.size)] ^= 0x10
    path.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        import_sofa(path, tmp_path / "a.h5")
    assert list(tmp_path.iterdir()) == [path]


def test_the_space_for_the_waiting_copy_is_counted(tmp_path, monkeypatch):
    path = write(tmp_path / "a.sofa", "MRN", {"Data.IR": np.ones((10, 1, 2, 25000))})
    usage = type("Usage", (), {"free": 4_000_000})
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    with pytest.raises(HrirError, match="needs 5 MB"):
        import_sofa(path, tmp_path / "a.h5")
    assert list(Path(tmp_path).iterdir()) == [path]
