import pytest

from hrir.errors import HrirWarning, InputError
from hrir.processing.recipe import Raw, load_recipe
from tests.support import campaigns


@pytest.fixture
def recipe(tmp_path):
    path = tmp_path / "recipe.toml"
    path.write_text("reference = 'free\\a.h5'\ngain_db = 3\nraw.length_s = 0.5\n", "utf-8")
    return path


def test_a_change_to_raw_keeps_its_other_keys(recipe):
    assert load_recipe(recipe, raw={}).raw == Raw(length_s=0.5)
    changed = load_recipe(recipe, raw={"inverse": "reversal"})
    assert changed.raw == Raw(length_s=0.5, inverse="reversal")


def test_a_change_displaces_the_key_that_it_excludes(recipe):
    with pytest.warns(HrirWarning, match="left out") as said:
        changed = load_recipe(recipe, peak_dbfs=-1, source="short", calibration="a.txt")
    assert [str(each.message).split()[2] for each in said] == ["gain_db", "raw", "reference"]
    assert (changed.gain_db, changed.raw, changed.reference) == (None, None, None)
    with pytest.raises(InputError, match="not both"):
        load_recipe(recipe, peak_dbfs=-1, gain_db=2)


def test_a_windows_path_is_found_elsewhere(recipe):
    assert load_recipe(recipe).reference == recipe.parent / "free" / "a.h5"


def test_a_bad_name_is_explained_in_words():
    with pytest.raises(InputError, match="letters, digits"):
        load_recipe(name="a/b")


def test_an_accent_may_be_stored_apart():
    recipe = load_recipe(name="gegla\u0308ttet", source="gegla\u0308ttet")
    assert recipe.name == recipe.source == "gegl\u00e4ttet"


@pytest.mark.slow
def test_options_that_would_do_nothing_or_only_pad_are_pointed_out(hrir, tmp_path):
    hrir("measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate")
    ran = hrir("process", "a.h5", "--reference-phase", "minimum", "--gain", 1, code=2)
    assert "need a reference" in ran.err
    assert "zeros are added" in hrir("process", "a.h5", "--length", 1).err
    assert "zeros" not in hrir("process", "a.h5", "--length", 0.005).err
