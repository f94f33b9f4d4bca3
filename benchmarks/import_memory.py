"""Memory and time of importing a SOFA file with 1.15 GB of samples, in several layouts."""

import tempfile
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks.processes import HRIR, timed

# Dimensions, their sizes, and the chunks; "netCDF" leaves those to the library.
LAYOUTS = {
    "rooms, uncompressed": ("MRN", (750, 4, 48000), None),
    "rooms, one compressed chunk": ("MRN", (750, 4, 48000), (750, 4, 48000)),
    "25 speakers": ("MRNE", (60, 2, 48000, 25), "netCDF"),
    "spectra of a head": ("MRN", (16020, 2, 2249), "netCDF"),
}


def write(path, axes, shape, chunks, spectra):
    rng = np.random.default_rng(0)
    sizes = {"I": 1, "C": 3, "E": 1} | dict(zip(axes, shape, strict=True))
    decay = np.exp(-np.arange(sizes["N"]) / 4000).reshape(-1, *[1] * (len(axes) - 3))
    with netCDF4.Dataset(path, "w") as file:
        file.Conventions, file.SOFAConventions = "SOFA", "GeneralTF" if spectra else "GeneralFIR"
        file.DataType = "TF" if spectra else "FIR-E" if "E" in axes else "FIR"
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("SourcePosition", "f8", ("M", "C"))[:] = rng.normal(size=(shape[0], 3))
        if spectra:
            file.createVariable("N", "f8", ("N",))[:] = np.linspace(0, 24000, sizes["N"])
        else:
            file.createVariable("Data.SamplingRate", "f8", ("I",))[:] = 48000
        for name in ("Data.Real", "Data.Imag") if spectra else ("Data.IR",):
            layout = {"zlib": True, "complevel": 1} if chunks else {}
            layout |= {"chunksizes": chunks} if isinstance(chunks, tuple) else {}
            samples = (rng.standard_normal(shape, "f4") * (0.01 * decay).astype("f4")).astype("f8")
            file.createVariable(name, "f8", tuple(axes), **layout)[:] = samples


def run():
    figures = {}
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "large.sofa"
            write(source, *layout, spectra="spectra" in name)
            seconds, memory = timed(*HRIR, "import", source, "-o", Path(folder) / "large.h5")
        figures |= {f"{name}: peak memory (MB)": memory, f"{name}: time (s)": seconds}
    return figures
