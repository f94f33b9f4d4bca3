import math
import random

import numpy as np
import pytest

from hrir.errors import HrirWarning, InputError
from hrir.text.positions import AMBIGUOUS, COLUMNS
from hrir.text.tables import DECIBELS, DEGREES, HERTZ, Column, read_labelled_table, read_table
from tests.support.needs import shared

pytestmark = pytest.mark.filterwarnings("error")
CURVE = {
    "hz": Column(("frequency", "freq"), HERTZ),
    "db": Column(("gain", "spl"), DECIBELS),
    "phase": Column(("phase",), DEGREES),
}


@pytest.fixture
def read(tmp_path):
    def read(text, columns=COLUMNS, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        table = read_table(tmp_path / "t.csv", columns, ambiguous=AMBIGUOUS, **options)
        return {name: values.tolist() for name, values in table.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Azimuth grid\n\nR (cm);Azimuth (°)\n;\n150;\u221222,5°\n",
        "# Azimuth angle (deg)  r [mm]\n-22.5 1500 # front\n# end",
        "# az r\n-22.5, 1.5",
        f"az_rad,distance_m\n{-math.pi / 8},1.5",
        ',label,az,r,\n0,"a, b",-22.5,"1,5",',
        "az\tr\ndeg\tcm\n-22.5\t\t150",
        "label,az,r\n**front**,-22.5,1.5",
        "```csv\naz,r\n-22.5,1.5\n```\n",
        "az;r (mm)\n-22,5;1\u202f500",
        "az,r\n-,-\n-22.5,\uff11\uff0e\uff15",
        "sep=;\naz;r\n-22,5;1.500,0 mm",
    ],
)
def test_forms_of_one_table(read, text):
    assert read(text) == {"azimuth_deg": [pytest.approx(-22.5)], "distance_m": [pytest.approx(1.5)]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,0\n5,0", "line 1.*no header"),
        ("az,r\n\n0,1,5", "line 3.*1.5 for 1,5"),
        ("az;r\n2,5;1.234", "line 2.*1.234 is ambiguous"),
        ("az\tr\n2\t1,234", "1,234 is ambiguous"),
        ("theta,phi\n0,0", "'theta' is ambiguous"),
        ("az,elevaton\n0,0", "elevaton.*elevation"),
        ("az,r (yards)\n0,1", "yards.*cm"),
        ("az,azimuth\n0,0", "two columns"),
        ("Angles in radians\naz,el\n0,0", "mentions radians"),
        ("az (rad)\n30°", "header says rad"),
        ("az,el\nnan,nan\n0,0", "line 2"),
        ("az,el\n0,0\n#N/A,0", "line 3.*not a number"),
        ("id,az\n#1,0\n2,5", "comment or a label"),
        ("id,az\n%a,0\n2,5", "comment or a label"),
        ("id,az\na,5\nTotal,5", "line 3.*summary"),
        ('id,az\n"a\nb",5', "quote is not closed"),
        ("az,el\n0,\n5,0", "not a number"),
        ("az\n1e999", "finite"),
        ("az,el\n", "no rows"),
        ("az\n1\n2\n3\n4", "limit is 3"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, max_rows=3)


@pytest.mark.parametrize("gap", [",", ";", "\t"])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "names",
    [
        ("#1", "#2"),
        ("# 1", "# 2"),
        ("#A1", "#B1"),
        ("stage", "#2"),
        ("*1", "*2"),
        ("Seat #1", "Seat # 2"),
        ('"#A1"', '"a # b"'),
        ('"row 1 // left"', '"50 % back"'),
    ],
)
def test_a_label_may_hold_the_mark_of_a_comment(tmp_path, names, first, gap):
    rows = [("Seat #", "x", "y"), (names[0], "1", "2"), (names[1], "3", "4")]
    lines = [gap.join(row if first else (*row[1:], row[0])) for row in rows]
    (tmp_path / "t.csv").write_text("\n".join([*lines[:2], "# the back row", lines[2]]))
    table, labels = read_labelled_table(tmp_path / "t.csv", COLUMNS, ["seat"], {})
    assert labels == [name.strip('"') for name in names]
    assert (table["x_m"].tolist(), table["y_m"].tolist()) == ([1, 3], [2, 4])


def test_comments_stay_comments_beside_labels(tmp_path):
    text = "seat,x\n#1,1 # near\n# #2,2\n# 3,3\nrow 4 // left,4\n#5,5 % far"
    (tmp_path / "t.csv").write_text(text)
    table, labels = read_labelled_table(tmp_path / "t.csv", COLUMNS, ["seat"], {})
    assert (labels, table["x_m"].tolist()) == (["#1", "row 4 // left", "#5"], [1, 4, 5])


def test_what_is_passed_over_is_named(read):
    with pytest.warns(HrirWarning, match="Abstand"):
        assert read("az,Abstand\n5,2") == {"azimuth_deg": [5]}
    with pytest.warns(HrirWarning, match="'el' is empty"):
        assert read("az,el\n0,\n5,") == {"azimuth_deg": [0, 5]}
    for row in ("l0 -3", "l0,-3"):
        with pytest.warns(HrirWarning, match="line 1"):
            assert read(f"{row}\n20,1", CURVE, positional=list(CURVE)) == {"hz": [20], "db": [1]}


def test_a_real_calibration_file_reads_as_in_numpy():
    path = shared("sweeps/room-mic-calibration.txt")
    table = read_table(path, CURVE, ("hz", "db"), list(CURVE))
    assert np.array_equal(np.column_stack(list(table.values())), np.loadtxt(path, skiprows=2))


def test_a_commented_header_gives_units(read):
    text = "* Gain at 1 kHz\n* Freq(kHz) SPL(dB) Phase(degrees)\n0.02, -1, 5"
    assert read(text, CURVE, positional=list(CURVE)) == {"hz": [20], "db": [-1], "phase": [5]}
    remark = "* Frequency response\n20 -1"
    assert read(remark, CURVE, positional=list(CURVE)) == {"hz": [20], "db": [-1]}
    with pytest.raises(InputError, match="no column db"):
        read("20\n30", CURVE, required=["db"], positional=list(CURVE))


@pytest.mark.slow
def test_random_tables_come_back_exactly(read):
    rng = random.Random(1)
    for _ in range(300):
        names = rng.sample(list(COLUMNS), rng.randint(2, 4))
        wanted = {name: [rng.randint(-36000, 36000) / 100 for _ in range(4)] for name in names}
        gap = rng.choice([",", ", ", ";", "\t", " ", "   "])
        mark = "." if "," in gap else rng.choice(".,")
        header = gap.join(rng.choice([n, *COLUMNS[n].aliases]).title() for n in names)
        rows = [gap.join(map(str, row)) for row in zip(*wanted.values(), strict=True)]
        body = rng.choice(["\n", "\n\n", "\n# note\n"]).join(rows).replace(".", mark)
        assert read(f"{rng.choice(['', '# ', 'My grid' + chr(10)])}{header}\n{body}") == wanted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
def test_a_damaged_row_is_refused_or_kept(read):
    rng, refused = random.Random(2), 0
    for _ in range(500):
        rows = [list("10.5,-20,1.4") for _ in range(3)]
        for _ in range(rng.randint(1, 3)):
            rng.choice(rows)[rng.randrange(12)] = rng.choice(',;\t "-.e°x(7')
        try:
            table = read("az,el,r\n" + "\n".join(map("".join, rows)))
        except InputError:
            refused += 1
        else:
            assert [len(values) for values in table.values()] == [3, 3, 3]
    assert 0 < refused < 500
