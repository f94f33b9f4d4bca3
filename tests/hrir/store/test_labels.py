import json

import h5py
import pytest

from hrir.errors import HrirError, InputError
from hrir.store import writer
from hrir.store.journal import Journal
from hrir.store.labels import label
from hrir.store.reader import Store
from tests.support import campaigns


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_a_resumed_campaign_keeps_corrections(measured, killed):
    metadata = {"subject": "kemar", "author": "lab", "mass_kg": 4}
    path = measured("a.h5", killed=killed, metadata=metadata)
    rig = Journal.beside(path).rig()
    changes = {"subject": "007", "temperature_c": "21.5", "mass_kg": "5", "room": "012"}
    label(path, changes, ["author"], "Größe")
    assert Journal.beside(path).rig() == rig
    measured("a.h5", [0, 90, 180], metadata=metadata)
    with Store(path) as store:
        assert (store.header.title, store.counts["measured"]) == ("Größe", 3)
        numbers = {"temperature_c": 21.5, "mass_kg": 5, "simulated": True}
        assert store.header.metadata == changes | numbers


@pytest.mark.slow
def test_refusals_leave_the_file_alone(measured):
    path = measured("a.h5")
    before = path.read_bytes()
    for changes, remove, message in [
        ({"temperature_c": "warm"}, [], "degrees Celsius"),
        ({"temperature_c": "nan"}, [], "degrees Celsius"),
        ({"temperature_c": 293.15}, [], "-50 to 60"),
        ({"subject": ""}, [], "no value"),
        ({"date": "03/04/2025"}, [], "2025-03-04 or 2025-04-03"),
        ({"date": "soon"}, [], "Give a date"),
        ({"room": "a", "Room": "b"}, [], "same key"),
        ({"Simulated": "no"}, [], "cannot change"),
        ({"title": "x"}, [], "--title"),
        ({"kind": "room"}, [], "part of the measurement"),
        ({"x": object()}, [], "Give text"),
        ({"subject": "a"}, ["subject"], "both"),
        ({}, ["simulated"], "cannot change"),
        ({}, ["colour"], "no key 'colour'"),
    ]:
        with pytest.raises(InputError, match=message):
            label(path, changes, remove)
    with writer.locked(path), pytest.raises(HrirError, match="already writing"):
        label(path, {"subject": "b"})
    assert path.read_bytes() == before


def test_never_in_place(measured):
    path = measured("a.h5")
    before, link = path.read_bytes(), path.with_name("link")
    link.hardlink_to(path)
    label(path, {"subject": "b"})
    assert link.read_bytes() == before != path.read_bytes()


@pytest.mark.slow
def test_a_key_is_the_same_in_any_case(measured):
    path = measured("a.h5", metadata={"subject": "kemar", "Pinna": "small", "room": 1})
    changes = {"Subject": "anna", "pinna": "large", "DATE": "14.03.2025"}
    after = {"subject": "anna", "Pinna": "large", "date": "2025-03-14", "simulated": True}
    assert label(path, changes, ["ROOM"]).metadata == after


def test_a_campaign_file_is_held_to_the_same_spelling():
    campaign = campaigns.plan(metadata={"Temperature_C": 35, "Date": "2025/3/4"}).campaign
    assert campaign.speed_of_sound_m_s == pytest.approx(351.9, abs=0.2)
    assert campaign.metadata.date == "2025-03-04"
    with pytest.raises(InputError, match="same key"):
        campaigns.plan(metadata={"a": 1, "A": 2})


@pytest.mark.slow
def test_a_campaign_that_was_stored_as_it_was_spelt_resumes(measured):
    spelt = {"Subject": "anna", "date": "14.03.2025"}
    path = measured("a.h5", metadata={})
    with h5py.File(path, "r+") as file:
        settings = json.loads(file["campaign/settings"][()])
        settings["metadata"] |= spelt
        file["campaign/settings"][()] = json.dumps(settings)
        file.attrs["metadata"] = json.dumps(spelt | {"date": "2025-03-15", "simulated": True})
    measured("a.h5", [0, 90, 180], metadata=spelt)
    assert label(path).metadata == {"subject": "anna", "date": "2025-03-15", "simulated": True}
