import pytest

from hrir.errors import HrirWarning, InputError
from hrir.processing.calibration import read_calibration

ROWS = (("20", "-1.5", "3"), ("1000", "0", "0"), ("20000", "2.5", "-9"))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mic.txt").write_text(text, encoding)
    return [values.tolist() for values in read_calibration(tmp_path / "mic.txt")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("remark", ["", " % on axis, 1/3 octave", "\t%reference", " // x"])
@pytest.mark.parametrize(
    ("header", "between", "columns"),
    [
        ("F [Hz]\tAmpl [dB]\tPhase [ø]", "\t", 3),
        ("freq(Hz) Magn(dB)", " ", 2),
        ("Freq[Hz]  dBSPL  Phase[Deg]", "  ", 3),
        ("Freq Hz dB deg", " ", 3),
        ("Frequency (Hz),Amplitude (dB)", ",", 2),
        ("Frequency (Hz);Deviation (dB)", ";", 2),
        ("Frequency (Hz)\tLevel (dB re 1 kHz)", "\t", 2),
        ("", " ", 3),
    ],
)
def test_makers_headers_and_remarks(tmp_path, header, between, columns, remark):
    text = "\n".join([header, *(between.join(row[:columns]) + remark for row in ROWS)])
    assert read(tmp_path, text, "cp1252") == [[20, 1000, 20000], [-1.5, 0, 2.5]]


def test_what_may_not_be_a_gain_in_db(tmp_path):
    with pytest.raises(InputError, match="or the opposite"):
        read(tmp_path, "Frequency,Correction (dB)\n20,1\n1000,0")
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path, "Frequency,Deviation\n20,5 %\n1000,0 %")
    with pytest.warns(HrirWarning, match="ratios"):
        read(tmp_path, "Frequency,Amplitude\n20,0.8\n1000,1\n9000,1.3")
