"""The commented campaign files that ship with the drivers."""

from importlib.resources import files

from hrir.errors import InputError
from hrir.files import PathLike, check_output, replacing

_FOLDER = files("rigs") / "templates"


def templates() -> dict[str, str]:
    """Each template's name, and the line that describes it."""
    return {
        entry.name.removesuffix(".toml"): entry.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for entry in sorted(_FOLDER.iterdir(), key=lambda entry: entry.name)
        if entry.name.endswith(".toml")
    }


def template_text(name: str) -> str:
    if name not in templates():
        raise InputError(
            f"There is no template {name!r}. Choose from {', '.join(templates())}; "
            "the file's name goes after -o."
        )
    return (_FOLDER / f"{name}.toml").read_text("utf-8")


def write_template(name: str, path: PathLike, *, force: bool = False) -> None:
    """Write the commented campaign file for one kind of rig, such as ``turntable``."""
    text = template_text(name)
    with replacing(check_output(path, force)) as temporary:
        temporary.write_text(text, "utf-8")
