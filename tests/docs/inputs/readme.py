"""The reader's edit of the campaign file: a coarser grid, which is quicker to rehearse."""

from pathlib import Path


def edit(name, old, new):
    text = Path(name).read_text("utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), "utf-8")


def before(text):
    if text.startswith("hrir measure head.toml"):
        edit("head.toml", "stop = 355, step = 5", "stop = 330, step = 30")
