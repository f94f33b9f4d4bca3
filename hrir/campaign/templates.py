"""The commented campaign files that ship with the drivers."""

from importlib.resources import files
from pathlib import Path

from hrir.campaign.loading import load_campaign
from hrir.campaign.reference import reference_text
from hrir.errors import InputError
from hrir.files import PathLike, check_export, replacing
from hrir.system import quoted

_FOLDER = files("rigs") / "templates"


def templates() -> dict[str, str]:
    """Each template's name, and the line that describes it."""
    return {
        entry.name.removesuffix(".toml"): entry.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for entry in sorted(_FOLDER.iterdir(), key=lambda entry: entry.name)
        if entry.name.endswith(".toml")
    }


def template_text(name: str) -> str:
    name = name.lower()
    if name not in templates():
        raise InputError(
            f"There is no template {name!r}. Choose from {', '.join(templates())}; "
            "the file's name goes after -o."
        )
    return (_FOLDER / f"{name}.toml").read_text("utf-8")


def write_template(
    name: str, path: PathLike, *, like: PathLike | None = None, force: bool = False
) -> None:
    """Write a commented campaign file to start from.

    Parameters
    ----------
    name
        The rig: ``turntable``, ``arc``, ``continuous``, ``arm``, ``sphere``, ``relays``,
        ``swivel``, ``brir``, ``room``, ``room-by-hand``, ``headphones`` or ``reference``.
    path
        The new TOML file.
    like
        For ``reference`` only: a campaign file whose wiring, speakers and sweep are taken over.
    force
        Replace `path` if it exists.

    Raises
    ------
    InputError
        If there is no such template, `like` cannot be used, or `path` exists.
    """
    text = template_text(name)
    if like is not None:
        if name != "reference":
            raise InputError(
                f"--like makes a campaign's reference, not a {name!r} campaign. "
                f"Use `hrir init reference --like {quoted(Path(like))}`."
            )
        text = reference_text(load_campaign(like))
    with replacing(check_export(path, force, *([like] if like else []))) as temporary:
        temporary.write_text(text, "utf-8")
