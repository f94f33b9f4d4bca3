from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar

from hrir.exchange.loading import load_set
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import SOURCE, columns
from hrir.sofa.reading import read_sofa
from tests.support import mysofa, needs

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning", "ignore:Detected prelim")


def made(name, version="latest", **values):
    """A file with sofar's defaults. netCDF4 writes it, since sofar refuses old conventions."""
    sofa = sofar.Sofa(name, mandatory=True, version=version, verify=False)
    vars(sofa).update(values)
    sofa.verify(issue_handling="ignore", mode="read")
    sofar.io._write_sofa("in.sofa", sofa, verify=False)


@pytest.mark.slow
def test_every_public_file_imports_and_goes_out_again(hrir):
    paths = sorted(needs.shared("sofa").glob("*.sofa"))
    assert len(paths) >= 9
    for path in paths:
        hrir("import", path, "-o", "a.h5", "--force")
        info, data = hrir("info", "a.h5", "--json").json, load_set("a.h5")
        assert info["complete"]
        assert path.name in hrir("info", "a.h5").out
        assert np.array_equal(data.responses, read_sofa(path).responses.astype("f4"))
        with netCDF4.Dataset(path) as file:
            kept = {info["title"], "", *map(str, info["metadata"].values())}
            encoding = "latin-1" if path.name.startswith("thk") else "utf-8"
            assert {file.getncattr(name, encoding) for name in file.ncattrs()} <= kept
            history = file.History.splitlines()
        name = hrir("export", "a.h5", "-o", "a.sofa", "--force", "--json").json["convention"]
        with netCDF4.Dataset("a.sofa") as file:
            assert file.History.splitlines() == history
            assert file.License == data.metadata.get("license", file.License)
            assert np.array_equal(file["Data.IR"][:], data.responses)
        if name == "SimpleFreeFieldHRIR":
            assert np.array_equal(mysofa.load("a.sofa").samples, data.responses)
        else:
            assert path.stem in ("fabian_ctf", "UniS_Room_A_BRIR_16k")


@pytest.mark.parametrize(
    ("name", "version", "axes"),
    [
        ("MultiSpeakerBRIR", "0.3", "MREN"),
        ("GeneralFIRE", "1.0", "MREN"),
        ("SingleRoomMIMOSRIR", "1.0", "MRNE"),
        ("GeneralFIR-E", "2.0", "MRNE"),
        ("FreeFieldHRIR", "1.0", "MRNE"),
    ],
)
def test_emitters_by_dimension_name(hrir, name, version, axes):
    samples = np.random.default_rng(0).standard_normal((3, 2, 2, 2), np.float32)
    made(
        name,
        version,
        Data_IR=np.einsum(f"MERN->{axes}", samples),
        Data_Delay=np.zeros((3, 2, 2)),
        ListenerPosition=np.zeros((3, 3)),
        SourcePosition=np.zeros((3, 3)),
        ReceiverPosition=np.zeros((2, 3)),
        EmitterPosition=np.array([[2.0, 0, 0], [0, 1, 0]]),
        EmitterPosition_Type="cartesian",
        EmitterPosition_Units="metre",
    )
    assert hrir("import", "in.sofa", "-o", "a.h5", "--json").json["convention"] == name
    data = load_set("a.h5")
    assert np.array_equal(data.responses, samples.reshape(6, 2, 2))
    assert columns(data.points, SOURCE).tolist() == [[0, 0, 2], [90, 0, 1]] * 3


@pytest.mark.parametrize(
    ("name", "version"),
    [("SingleRoomDRIR", "0.3"), ("SimpleFreeFieldHRIR", "0.4"), ("SimpleHeadphoneIR", "1.0")],
)
def test_other_impulse_responses(hrir, name, version):
    made(
        name,
        version,
        Data_IR=np.array([[[2.5, 0], [0, 1]]]),
        Data_Delay=np.array([[0, 1]]),
        ReceiverPosition=np.zeros((2, 3)),
    )
    hrir("import", "in.sofa", "-o", "a.h5")
    assert load_set("a.h5").responses.tolist() == [[[2.5, 0, 0], [0, 0, 1]]]


@pytest.mark.parametrize(
    ("name", "version"),
    [("SimpleFreeFieldTF", "1.0"), ("GeneralTF", "2.0"), ("FreeFieldDirectivityTF", "1.1")],
)
def test_transfer_functions(hrir, name, version):
    hz = 1000.0 * np.arange(9)
    spectra = np.exp(-2j * np.pi * hz * np.array([[[1], [3]]]) / 16000)
    made(
        name,
        version,
        Data_Real=spectra.real,
        Data_Imag=spectra.imag,
        N=hz,
        ReceiverPosition=np.zeros((2, 3)),
    )
    assert hrir("import", "in.sofa", "-o", "a.h5", "--json").json["sample_rate_hz"] == 16000
    assert np.allclose(load_set("a.h5").responses, np.eye(16)[[1, 3]])


def test_refusals_leave_files_alone(hrir):
    sofar.write_sofa("in.sofa", sofar.Sofa("SimpleFreeFieldHRSOS"))
    Path("a.h5").write_text("old")
    assert "--force" in hrir("import", "in.sofa", "-o", "a.h5", code=2).err
    assert "SimpleFreeFieldHRSOS" in hrir("import", "in.sofa", "-o", "a.h5", "--force", code=2).err
    assert "also an input" in hrir("import", "in.sofa", "-o", "in.sofa", "--force", code=2).err
    assert Path("a.h5").read_text() == "old"


@pytest.mark.slow
def test_mirrored_brirs_are_named_and_true_ones_are_not(hrir):
    surrey = needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa")  # Its left ear leads at 270°.
    assert "ears may be swapped" in hrir("import", surrey, "-o", "a.h5").err
    export_sofa(read_sofa(surrey).with_receivers([1, 0]), "swapped.sofa")
    assert hrir("info", "swapped.sofa").err == ""


@pytest.mark.slow
def test_info_describes_a_sofa_file(hrir):
    kemar = needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa")
    assert "710 x 2 x 512 at 44100 Hz" in hrir("info", kemar).out
    assert hrir("info", kemar, "--json").json["elevation_deg"][::2] == [-40, 90]
