import json
import re
import tomllib

import h5py
import jsonschema
import pytest

from hrir.campaign.templates import template_text, templates
from hrir.schemas import schemas
from tests.support import campaigns
from tests.support.needs import ROOT

pytestmark = pytest.mark.slow


def test_schemas_are_current():
    stored = {
        path.name: json.loads(path.read_bytes()) for path in (ROOT / "schemas").glob("*.json")
    }
    assert stored == {name: json.loads(text) for name, text in schemas().items()}, "make schemas"


@pytest.mark.parametrize("name", templates())
def test_templates_pass_the_schema_and_a_misspelt_driver_key_does_not(name):
    schema = json.loads(schemas()["campaign.schema.json"])
    data = tomllib.loads(template_text(name))
    jsonschema.validate(data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"controller": {"a": {"driver": "grbl", "prot": "x"}}}, schema)


@pytest.mark.parametrize("calibration", ["a.txt", ["a.txt", "b.txt"]])
def test_a_recipe_passes_its_schema_and_a_misspelt_key_does_not(calibration):
    schema = json.loads(schemas()["recipe.schema.json"])
    jsonschema.validate({"calibration": calibration, "raw": {"length_s": 1}}, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"raw": {"lenght_s": 1}}, schema)


def test_a_file_holds_what_the_layout_says_and_nothing_else(hrir, tmp_path):
    (tmp_path / "grid.csv").write_text("label,azimuth\nfront,0\nleft,90\n")
    labelled = campaigns.write(tmp_path, grid={"file": "grid.csv", "azimuth_deg": None})
    hrir("measure", labelled, "-o", "a.h5", "--simulate")
    layout, seen = json.loads(schemas()["hdf5-layout.json"]), set()

    def check(name, item):
        path = re.sub(r"^/sets/\w+", "/sets/{name}", re.sub(r"/\d+$", "/{take}", "/" + name))
        assert set(item.attrs) == set(layout["attributes"].get(path, ()))
        if isinstance(item, h5py.Dataset):
            entry = layout["datasets"][path]
            assert item.ndim == len(entry["shape"])
            if entry["type"] == "point":
                assert list(item.dtype.names) == list(layout["point"])
            else:
                assert item.dtype == (object if entry["type"] == "text" else entry["type"])
            seen.add(path)

    with h5py.File("a.h5") as file:
        check("", file)
        file.visititems(check)
    optional = "history", "delays_s", "receivers_m", "uncertainty_m", "origins"
    assert set(layout["datasets"]) - seen == {f"/sets/{{name}}/{name}" for name in optional}
