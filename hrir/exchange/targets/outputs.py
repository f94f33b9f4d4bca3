"""The files that each program gets, and what the user does with them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hrir.errors import InputError
from hrir.exchange.targets import pipewire
from hrir.files import check_export, refuse_suffix, replacing
from hrir.system import quoted

COPY_HZ, COPY_FOLDER = 44_100, "44"
"""HeSuVi looks in this subfolder when the audio device runs at 44.1 kHz."""


def files_for(name: str, path: Path, rate_hz: float | None, force: bool) -> list[Path]:
    """List the files that the export for target `name` writes, and check that each may be."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if name == "hesuvi":
        if path.suffix.lower() != ".wav":
            raise InputError(f"HeSuVi needs a WAV file, not {path}. End its name in .wav.")
        files = [path] if rate_hz == COPY_HZ else [path, path.parent / COPY_FOLDER / path.name]
    elif name == "pipewire":
        refuse_suffix(path, (".wav", ".sofa"), "Give a folder, or a name that ends in .conf.")
        conf = path if path.suffix == ".conf" else path / f"{path.resolve().name}.conf"
        files = [conf, conf.with_suffix(".wav")]
        pipewire.require_nameable(files[1])
    else:
        refuse_suffix(path, (".wav", ".mhr"), "End its name in .sofa.")
        files = [path]
    for file in files:
        if file.parent.is_dir():
            check_export(file, force)
        elif file.parent.exists():
            raise InputError(f"{file.parent} is a file, where a folder is needed. Move it away.")
    return files


@contextmanager
def replacing_all(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield temporary paths, which replace `files` only if the whole block succeeds."""
    made = {file.parent for file in files if not file.parent.exists()}
    try:
        for folder in made:
            folder.mkdir()
        with ExitStack() as stack:
            yield [stack.enter_context(replacing(file)) for file in files]
    except BaseException:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        raise


def next_step(name: str, files: Sequence[Path], title: str, equalised: bool) -> str:
    """Tell the user how to install the exported files."""
    first = files[0]
    if name == "hesuvi":
        if len(files) == 1:
            return f"Copy {first} into HeSuVi's folder hrir\\{COPY_FOLDER}."
        return f"Copy {first} into HeSuVi's folder hrir, and {files[1]} into hrir\\{COPY_FOLDER}."
    if name == "pipewire":
        return (
            f"Put {first} into {pipewire.FOLDER}/, and leave {files[1]} where it is. Run "
            f"`systemctl --user restart pipewire`, and play to {pipewire.sink_title(title)!r}."
        )
    if name == "openal":
        sofa, mhr = (quoted(each) for each in (first, first.with_suffix(".mhr")))
        # Its own diffuse-field equaliser would undo the headphones'.
        return (
            f"Run `makemhr {'-e off ' * equalised}-i {sofa} -o {mhr}`, and put the result into "
            "OpenAL Soft's hrtf folder."
        )
    if name == "ffmpeg":
        return f"Give {first} to the filter sofalizer as its sofa, with normalize=0."
    return f"Add {first} to Steam Audio's SOFA files."
