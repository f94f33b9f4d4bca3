import tomllib
import zipfile

import pytest

from hrir import limits
from hrir.errors import HrirWarning, InputError
from hrir.text.decoding import read_text
from hrir.text.settings import parse_toml

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("name", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_and_line_endings(path, name, mark):
    path.write_bytes(f"{mark}Jörg 頭\r\n90°\r1\n".encode(name))
    assert read_text(path) == "Jörg 頭\n90°\n1\n"


def test_a_code_page_warns_only_where_it_decides_letters(path):
    path.write_bytes(b"90\xb0")
    assert read_text(path) == "90°"
    path.write_bytes(b"90\xb0\r\nJ\xf6rg")
    with pytest.warns(HrirWarning, match="Windows-1252.*'ö' in line 2"):
        assert read_text(path) == "90°\nJörg"


def test_what_is_not_text_is_refused(path):
    zipfile.ZipFile(path, "w").writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="xlsx"):
        read_text(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary"):
        read_text(path)
    with path.open("wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(path)


def test_typeset_numbers_are_read_and_strings_are_kept():
    text = "a\u00a0= [\u221230°, 5 °] # it's\nb = '\u22125°\u00a0'"
    assert parse_toml(text, "f") == {"a": [-30, 5], "b": "\u22125°\u00a0"}


@pytest.mark.parametrize(
    "text",
    [
        r'file = "C:\\temp\\J\u00f6rg.csv"',
        r"file = 'C:\temp\new.csv' # not " + r'"C:\temp"',
        r'comment = "one\ntwo \"5°\""',
        'a = """\n5° "x" [1,5, 2]\\\n""""\nb = [0,30,60]',
        "a = [-60,-30, 0, 30,60]",
        "a = [0.5,1, 2,3]",
        "azimuth_deg = [0,15, 30,45]",
        "azimuth_deg = [\n  0,180, # the axis\n  270,90,\n]",
        "speaker = [{ position_m = [4,0, 1.2] }]",
        "invert = [3,1, 2]",
    ],
)
@pytest.mark.filterwarnings("error")
def test_sound_toml_is_unchanged(text):
    assert parse_toml(text, "f") == tomllib.loads(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r'a = "C:\temp\new.csv"', "line 2.*single quotes"),
        (r'a = "C:\Users\me.csv"', "single quotes"),
        (r'file = "grids\new.csv"', "single quotes"),
        (r'port = "\\.\COM10"', "single quotes"),
        ("a = 1,4", "decimal comma"),
        ("a = [22,5, 45]", "22, 5 or 22.5"),
        ("azimuth_deg = [0, 11,25, 22,5]", "11, 25 or 11.25"),
        ("distance_m = [1,20, 1,50]", "1, 20 or 1.20"),
        ("position_m = [1,5, 0, 0]", "1, 5 or 1.5"),
        ("a = \u201chead\u201d", "typographic quotes"),
        ("a = [1,\n", "line 2.*not valid TOML"),
        pytest.param("a = " + "[" * 5000, "deep", id="brackets"),
        pytest.param("a." * 500 + "a = 1", "deep", id="dots"),
        pytest.param("a = " + "9" * 5000, "64 bits", id="digits"),
        pytest.param("a = 0x" + "f" * 5000, "64 bits", id="hexadecimal"),
    ],
)
def test_toml_faults_name_their_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_toml(f"first = 1\n{text}", "f")


def test_a_list_that_makes_sense_either_way_is_read_as_toml_with_a_warning():
    with pytest.warns(HrirWarning, match="line 1.*1, 2 or 1.2"):
        assert parse_toml("x_m = [0, 1,2]", "f") == {"x_m": [0, 1, 2]}
