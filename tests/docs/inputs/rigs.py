"""Stands in for `pip install .`, with what pip would record of the page's own pyproject.toml."""

import sys
import tomllib
from pathlib import Path


def before(text):
    if not text.startswith("pip install"):
        return
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    record = Path(f"{project['name'].replace('-', '_')}-{project['version']}.dist-info")
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    # The current folder and not its name, so that the driver is gone once the test has left it.
    sys.path.insert(0, "")
