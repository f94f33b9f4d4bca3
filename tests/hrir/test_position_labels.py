"""A grid row's label, from its table to everything that names a position."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import hrir as api
from hrir.errors import HrirWarning, InputError
from hrir.sets.selection import parse_selector
from tests.support import campaigns, faults, needs

TABLE = 'Name,Azimuth\n"Left, near",90\nFront,0\n,180\nTür $5,270\n'
BY_AZIMUTH = {90: "Left, near", 0: "Front", 180: "", 270: "Tür $5"}
GRID = {"file": "grid.csv", "azimuth_deg": None}
BY_HAND = {
    "kind": "room",
    "controller": {"table": None, "hand": {"driver": "manual"}},
    "axis": [{"controller": "hand", "channel": "x", "moves": "listener_x", "limits": [-2, 1]}],
}


@pytest.fixture
def planned(tmp_path):
    def make(table=TABLE, grid=GRID, **changes):
        (tmp_path / "grid.csv").write_text(table, "utf-8")
        return api.make_plan(api.load_campaign(campaigns.write(tmp_path, grid=grid, **changes)))

    return make


def measure(plan, path, **options):
    return api.measure(plan, path, lab=api.VirtualLab(plan), **options)


def by_azimuth(data):
    return dict(zip(data.points["azimuth_deg"].tolist(), data.labels, strict=True))


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        ("az;Seat\n0;A 1\n90;\n", ("A 1", "")),
        ("Seat,az\n12,0\n007,90\n", ("12", "007")),
        ('label az\n"A 1" 0\nB 90\n', ("A 1", "B")),
        ("name,label,az\nx,A,0\ny,B,90\n", ("A", "B")),
        ("Position\taz\n\tdeg\nR1\t0\nR2\t90\n", ("R1", "R2")),
        ("id,az\n1,0\n2,90\n", ("", "")),
        ("label,az\nA,0\n# a remark\n B  2 ,90\n", ("A", "B 2")),
    ],
)
@pytest.mark.filterwarnings("error::hrir.errors.HrirWarning")
def test_which_column_holds_the_labels(planned, table, labels):
    assert planned(table).labels == labels


def test_labels_follow_their_rows_through_crossing_and_leaving_out(planned):
    speakers = [{"output": n, "elevation_deg": 30 * n - 30, "distance_m": 1.4} for n in (1, 2)]
    plan = planned(speaker=speakers)
    assert plan.labels == tuple(BY_AZIMUTH[az] for az in plan.points["azimuth_deg"])
    assert len(plan.labels) == 8
    table, high = "label,az,el\nlow,0,0\nhigh,0,30\n", GRID | {"min_elevation_deg": 10}
    assert planned(table, high, speaker=speakers).labels == ("high",)
    seats = planned("seat,x\nA,0\nB,-1\n", speaker=speakers, **BY_HAND)
    assert seats.labels == ("A", "A", "B", "B") and seats.points["x_m"].tolist() == [0, 0, -1, -1]


def test_two_labels_for_one_position_are_told(planned):
    assert planned("label,az\n,0\nfront,360\n").labels == ("front",)
    with pytest.warns(HrirWarning, match="'A' and 'C' are one position"):
        assert planned("seat,x\nA,0\nB,-1\nC,0\n", **BY_HAND).labels == ("A", "B")


def test_the_operator_is_told_the_seat(planned, tmp_path):
    plan = planned("seat,x\nA1,-0.5\nB1,-1\n", simulation={"reverberation_s": 0}, **BY_HAND)
    lab, asked, events = api.VirtualLab(plan), [], []
    lab.ask = asked.append
    api.measure(plan, tmp_path / "a.h5", lab=lab, listener=events.append)
    assert set(asked) == {"A1: Set x to -0.5 m.", "B1: Set x to -1 m."}
    saved = [event.position for event in events if isinstance(event, api.Saved)]
    assert saved[0] == "A1 (speaker 1, at x -0.5, y 0, z 0 m)"


@pytest.mark.slow
def test_labels_last_through_measuring_processing_and_redoing(hrir, planned, tmp_path):
    plan, path = planned(), tmp_path / "a.h5"
    measure(plan, path)
    assert "Left, near, Front, Tür $5" in hrir("info", path).out
    measure(plan, path, redo=["label=left, NEAR"])
    with api.Store(path) as store:
        assert store.takes["azimuth_deg"][4:].tolist() == [90]
    hrir("process", path, "--minimum-phase")
    data = api.load_set(path)
    assert data.name != "measured" and by_azimuth(data) == BY_AZIMUTH
    assert by_azimuth(api.load_set(path, "measured")) == BY_AZIMUTH


def test_a_flagged_position_is_named(hrir, planned, tmp_path):
    plan = planned("label,az\nonly,90\n", sweep={"duration_s": 0.3})
    api.measure(plan, tmp_path / "a.h5", lab=faults.FaultyLab(plan, faults.clipping, (1, 2, 3)))
    assert "Flagged only (azimuth 90°" in hrir("info", tmp_path / "a.h5").out


@pytest.mark.slow
def test_a_resumed_run_takes_new_labels_and_so_does_its_journal(planned, tmp_path):
    path, seen = tmp_path / "a.h5", []
    measure(planned("label,az\nold,90\n"), path)

    def look(event):
        if isinstance(event, api.Saved):
            with api.Store(path) as store:
                seen.append(by_azimuth(store.responses()))

    measure(planned(), path, listener=look)
    assert seen[-1] == by_azimuth(api.load_set(path)) == BY_AZIMUTH
    measure(planned(TABLE.replace("Front", "Stage")), path)  # Nothing is left to measure.
    assert by_azimuth(api.load_set(path))[0] == "Stage"


@pytest.mark.slow
def test_merging_keeps_each_parts_labels(planned, tmp_path):
    paths = [tmp_path / "a.h5", tmp_path / "b.h5"]
    for path, rows in zip(paths, ["A,0\nB,90\nC,180", "D,270\n,90\nE,180"], strict=True):
        measure(planned(f"label,az\n{rows}\n", metadata={"subject": "S"}), path)
    with pytest.warns(HrirWarning, match="such as 'C' and 'E'"):
        api.merge(paths, tmp_path / "c.h5")
    assert by_azimuth(api.load_set(tmp_path / "c.h5")) == {0: "A", 90: "B", 180: "E", 270: "D"}


def test_a_released_file_and_its_journal_have_empty_labels(tmp_path):
    shutil.copytree(needs.ROOT / "tests/released/format-1", tmp_path / "old")
    with api.Store(tmp_path / "old/killed.h5") as store:
        assert store.responses().labels == ("",) * 3


@pytest.fixture
def seats():
    labels = ["A1", "a1", "A10", "B[1]", ""]
    points = api.make_points([(az, 0, 1) for az in range(5)])
    omni = (api.Receiver("omni", (0, 0, 0)),)
    return api.ResponseSet(np.eye(5, 8)[:, None], 48000, points, omni, labels=labels)


@pytest.mark.parametrize(
    ("label", "rows"),
    [("A1", [0]), ("a10", [2]), ("a*", [0, 1, 2]), ("b[1]", [3]), (["A10", "A1"], [0, 2])],
)
def test_selecting_by_label(seats, label, rows):
    chosen = seats.select(label=label)
    assert chosen.to_array()[:, 0].argmax(axis=1).tolist() == rows
    assert chosen.labels == tuple(seats.labels[row] for row in rows)


def test_a_wrong_label_is_shown_the_choice(seats):
    with pytest.raises(InputError, match="Choose from A1, a1, A10"):
        seats.select(label=["A1", "C3"])
    with pytest.raises(InputError, match="None has a label"):
        replace(seats, labels=()).select(label="A1")
    with pytest.raises(InputError, match="5 labels for 2 positions"):
        replace(seats, points=seats.points[:2])
    assert replace(replace(seats, labels=()), points=seats.points[:2]).labels == ("", "")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("label=Row 1, seat 2", {"label": "Row 1, seat 2"}),
        ("Label = 30°,speaker=2", {"label": "30°", "speaker": (2, 2)}),
        ("x=1,label=A..B, y=2", {"label": "A..B", "x_m": (1, 1), "y_m": (2, 2)}),
    ],
)
def test_a_label_in_a_selector(text, wanted):
    assert parse_selector(text) == wanted
