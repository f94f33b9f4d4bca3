import h5py
import netCDF4
import numpy as np
import pytest

from hrir.errors import HrirWarning, InputError
from hrir.exchange.sofa_export import export_sofa
from hrir.geometry.frames import ORIENTATION, SOURCE, columns, to_cartesian
from hrir.sofa.reading import read_sofa
from tests.support import mysofa, needs

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")

PUBLIC = {
    "MIT_KEMAR_normal_pinna": "hrir",
    "3dti_irc1008_delay": "hrir",
    "cipic_124": "hrir",
    "listen_1002": "hrir",
    "sonicom_smoothed": "hrir",
    "thk_ku100_circ360_nf025": "hrir",
    "UniS_Room_A_BRIR_16k": "brir",
}


def public(name):
    return needs.shared(f"sofa/{name}.sofa")


def write(folder, variables, data_type="FIR", **sizes):
    """A small file from {name: (dimensions, values, type)}; values of None stay unwritten."""
    variables = {
        "Data.IR": ("MRN", 1, ""),
        "Data.SamplingRate": ("I", 48000, ""),
        "SourcePosition": ("IC", (2, 0, 0), "cartesian"),
    } | variables
    with netCDF4.Dataset(folder / "made.sofa", "w") as file:
        file.setncatts({"Conventions": "SOFA", "SOFAConventions": "Made", "DataType": data_type})
        for name, size in ({"I": 1, "C": 3, "M": 2, "R": 2, "E": 1, "N": 4} | sizes).items():
            file.createDimension(name, size)
        for name, (dimensions, values, kind) in variables.items():
            variable = file.createVariable(name, "f8", tuple(dimensions), zlib=True)
            variable.Type = kind
            if values is not None:
                variable[:] = values
    return folder / "made.sofa"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), PUBLIC.items())
def test_public_sets_match_netcdf_and_export_again(tmp_path, name, kind):
    data = read_sofa(public(name))
    with netCDF4.Dataset(public(name)) as file:
        file.set_auto_mask(False)
        samples, sources = file["Data.IR"][:], file["SourcePosition"][:]
        delays = np.broadcast_to(file["Data.Delay"][:], samples.shape[:2]).astype(int)
        assert data.sample_rate_hz == file["Data.SamplingRate"][0]
    places = delays[..., None] + np.arange(samples.shape[2])
    assert np.array_equal(np.take_along_axis(data.responses, places, axis=2), samples)
    assert np.count_nonzero(data.responses) == np.count_nonzero(samples)
    assert np.allclose(to_cartesian(columns(data.points, SOURCE)), to_cartesian(sources))
    assert data.kind == kind
    again = export_sofa(data, tmp_path / "again.sofa", head_relative=True).path
    assert np.allclose(mysofa.load(again).samples, data.responses, rtol=1e-7, atol=1e-30)
    assert read_sofa(again).metadata == data.metadata


def test_ear_positions_listed_backwards_do_not_swap_channels():
    with pytest.warns(HrirWarning, match="as its levels show"):
        data = read_sofa(public("cipic_124"))
    assert data.receivers[0].position_m == (0, 0.09, 0)
    assert data.metadata["subject"] == "subject_124"
    assert "The Regents" in data.metadata["license"]


def test_swapped_channels_are_reported(tmp_path):
    variables = {"SourcePosition": ("IC", (90, 0, 1), "spherical")}
    with pytest.warns(HrirWarning, match="swapped"):
        data = read_sofa(write(tmp_path, variables | {"Data.IR": ("MNR", [1, 2], "")}))
    assert data.responses[0, :, 0].tolist() == [1, 2]


def test_general_fir_with_one_receiver():
    data = read_sofa(public("fabian_ctf"))
    assert data.responses.shape == (1, 1, 256)
    assert "CC-BY" in data.metadata["license"]


def test_transfer_functions_keep_their_spectra():
    # This file's phase has the opposite sign to the FFT's, so its far ear leads.
    with pytest.warns(HrirWarning, match="louder ear is the later"):
        data = read_sofa(public("mesh2hrtf_hrtf_tf"))
    with netCDF4.Dataset(public("mesh2hrtf_hrtf_tf")) as file:
        spectra = file["Data.Real"][:] + 1j * file["Data.Imag"][:]
    assert data.sample_rate_hz == 12000
    assert np.allclose(np.fft.rfft(np.roll(data.responses, -30, -1))[..., 1:-1], spectra[..., :-1])
    assert "license" not in data.metadata


def test_sound_before_time_zero_is_moved_after_it(tmp_path):
    hz = 1000 * np.arange(9)
    spectra = np.exp(-2j * np.pi * hz * np.array([[-2], [3]]) / 16000)
    variables = {"Data.Real": ("MRN", spectra.real, ""), "Data.Imag": ("MRN", spectra.imag, "")}
    with pytest.warns(HrirWarning, match="4 samples later"):
        data = read_sofa(write(tmp_path, variables | {"N": ("N", hz, "")}, "TF", N=9))
    assert np.allclose(data.responses, np.eye(16)[[2, 7]])


@pytest.mark.parametrize("axes", ["MREN", "MRNE"])
def test_emitters_and_a_turned_listener(tmp_path, axes):
    samples = np.arange(32.0).reshape(2, 2, 2, 4)
    variables = {
        "Data.IR": (axes, np.einsum(f"MERN->{axes}", samples), ""),
        "ListenerPosition": ("IC", (1, 0, 0), "cartesian"),
        "ListenerView": ("MC", [(0, 0, 1), (90, 0, 1)], "spherical"),
        "EmitterPosition": ("ECI", [[[0], [0], [0]], [[-1], [2], [0]]], "cartesian"),
    }
    data = read_sofa(write(tmp_path, variables, "FIR-E", E=2))
    assert np.array_equal(data.responses, samples.reshape(4, 2, 4))
    assert columns(data.points, SOURCE).tolist() == [[0, 0, 1], [90, 0, 2], [270, 0, 1], [0, 0, 2]]
    assert data.points["speaker"].tolist() == [1, 2, 1, 2]
    assert data.points["yaw_deg"].tolist() == [0, 0, 90, 90]


def test_a_listener_who_looks_up_sees_the_source_below(tmp_path):
    data = read_sofa(write(tmp_path, {"ListenerView": ("IC", (1, 0, 1), "cartesian")}))
    assert columns(data.points, SOURCE + ORIENTATION)[0].tolist() == [0, -45, 2, 0, 45, 0]


def test_positions_are_canonical(tmp_path):
    variables = {"SourcePosition": ("MC", [(-90, 0, 0), (45, 270, 1)], "spherical")}
    points = read_sofa(write(tmp_path, variables)).points
    assert columns(points, SOURCE).tolist() == [[270, 0, 0], [0, -90, 1]]


UNEVEN = {"Data.Real": ("MRN", 1, ""), "Data.Imag": ("MRN", 0, ""), "N": ("N", [1, 2, 4, 8], "")}


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({}, {"data_type": "SOS"}, "Made with data of type 'SOS'"),
        (UNEVEN, {"data_type": "TF"}, "evenly"),
        ({"Data.IR": ("MRN", None, "")}, {"M": 10**9, "N": 10**6}, "1000000000 x 2 x 1000000"),
        ({"Data.IR": ("MRN", None, "")}, {}, "never written"),
        ({"Data.IR": ("MRC", 1, "")}, {}, r"along \(M, R, C\)"),
        ({"Data.Delay": ("IR", 1e12, "")}, {}, "delay of 1e"),
        ({"Data.SamplingRate": ("M", [44100, 48000], "")}, {}, "44100, 48000"),
        ({"SourcePosition": ("IC", np.nan, "")}, {}, "NaN"),
        ({"EmitterPosition": ("ECI", 0, "spherical harmonics")}, {}, "spherical harmonics"),
        ({"ListenerView": ("IC", 0, "")}, {}, "ListenerView"),
    ],
)
def test_unusable_files_are_refused_by_name(tmp_path, variables, options, message):
    with pytest.raises(InputError, match=rf"made\.sofa .*{message}"):
        read_sofa(write(tmp_path, variables, **options))


def test_other_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "other.sofa"
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not a SOFA file"):
        read_sofa(path)
    whole = public("MIT_KEMAR_normal_pinna").read_bytes()
    for content in (b"", b"RIFF" * 99, whole[:5000], whole[:500000] + bytes(99) + whole[500099:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"other\.sofa is damaged"):
            read_sofa(path)


@pytest.mark.parametrize("radius", [0, 1])
@pytest.mark.parametrize("up", [(0, 0, 1), (0, 0, 0), (0, 90, 1), (0, 90, 0)])
@pytest.mark.parametrize("up_type", ["", "spherical"])
def test_views_in_degrees_are_yaws_however_the_up_is_written(tmp_path, radius, up, up_type):
    variables = {
        "ListenerView": ("MC", [(yaw, 0, radius) for yaw in (0, 30, -60)], "spherical"),
        "ListenerUp": ("IC", up, up_type),
    }
    points = read_sofa(write(tmp_path, variables, M=3)).points
    assert np.allclose(columns(points, ORIENTATION), [(0, 0, 0), (30, 0, 0), (-60, 0, 0)])
    assert np.allclose(columns(points, SOURCE), [(0, 0, 2), (330, 0, 2), (60, 0, 2)])


@pytest.mark.parametrize(
    ("views", "ups", "angles"),
    [
        ([(30, 90, 1), (30, -45, 1)], [(0, 0, 1)] * 2, [(30, 90, 0), (30, -45, 0)]),
        ([(1, 0, 0)] * 2, [(0, 0, 1)] * 2, [(0, 0, 0)] * 2),
        ([(90, 0, 1), (0, 0, 1)], [(0, 0, 1), (0, 90, 1)], [(90, 0, 90), (0, 0, 0)]),
    ],
    ids=["pitched", "both left at their defaults", "an up that is meant in degrees"],
)
def test_other_spherical_views(tmp_path, views, ups, angles):
    variables = {"ListenerView": ("MC", views, "spherical"), "ListenerUp": ("MC", ups, "")}
    assert np.allclose(columns(read_sofa(write(tmp_path, variables)).points, ORIENTATION), angles)
