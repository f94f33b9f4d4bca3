"""Gathering a bug report while a check runs, and writing it however the check ends."""

import io
import json
import platform
import re
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import tomlkit

from hrir.audio.devices import list_devices
from hrir.campaign.plan import Plan
from hrir.capture.motion.controllers import audio_through
from hrir.capture.preflight.full import Checked
from hrir.errors import AudioError, HrirError, InputError, warn, witnessing
from hrir.files import check_export, replacing
from hrir.report.bugs.redaction import Redactor
from hrir.report.bugs.traffic import Traffic
from hrir.text.decoding import read_text
from hrir.text.settings import parse_toml
from hrir.version import __version__
from rigs.links import port_identities, tapped

PACKAGES = ("numpy", "scipy", "sounddevice", "soundfile", "pyserial", "pydantic", "h5py", "netCDF4")
_HOST_API = re.compile(r"\b(windows|wasapi|asio|mme|directsound|wdm-ks|core audio|alsa|jack.*)\b")
"""Left out of a campaign's device name, so that the interface's other entries are named too."""


@dataclass
class BugReport:
    """What is known of a check so far. The caller sets `plan` and `result` as it gets them."""

    plan: Plan | None = None
    result: Checked | None = None
    saved: bool = False
    error: BaseException | None = None
    warnings: list[str] = field(default_factory=list)
    traffic: Traffic = field(default_factory=Traffic)

    @contextmanager
    def gathering(self, path: Path, force: bool, campaign: Path, *inputs: Path) -> Iterator[None]:
        """Watch the check in the block, and write the zip file `path` even if that raises.

        `campaign` and `inputs` are the files that the check reads. If the zip file cannot be
        written after an error, that is a warning, so that the check's own error is still seen.
        """
        if path.suffix.lower() != ".zip":
            raise InputError(f"{path} would be a zip file. Give a name that ends in .zip.")
        check_export(path, force, campaign, *inputs)
        try:
            with (
                witnessing(self.warnings.append),
                tapped(self.traffic.new_tap),
                audio_through(self.traffic.listening_to),
            ):
                yield
        except BaseException as error:
            self.error = error
            try:
                self._write(path, campaign, *inputs)
            except (HrirError, OSError) as failure:
                warn(f"The bug report was not saved: {failure}")
            raise
        self._write(path, campaign, *inputs)

    def _write(self, path: Path, campaign: Path, *inputs: Path) -> None:
        with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, content in self._files(campaign, *inputs):
                # A bare ZipInfo holds no time and no owner.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        self.saved = True

    def _files(self, campaign: Path, *inputs: Path) -> Iterator[tuple[str, str | bytes]]:
        # The redactor learns from every source before it is applied to any.
        redactor, traffic = Redactor(), self.traffic
        for each in (campaign, *inputs):
            redactor.hide_path(each)
            redactor.hide(each.name)
        keys = redactor.campaign(self._keys(campaign, redactor))
        devices = _devices(redactor, keys.get("audio")) | {"opened": traffic.interface}
        said = [
            redactor.hide_in_dialogue(line.data.decode("utf-8", "backslashreplace"))
            for line in traffic.lines
        ]
        names = {number: f"recordings/{number + 1:03}.wav" for number in traffic.samples}
        result = {
            "ok": bool(self.result and not self.result.problems),
            "error": self.error and _described(self.error, redactor),
            **redactor.everywhere(
                {"warnings": self.warnings, "check": self.result and asdict(self.result)}
            ),
            "recorded_inputs": self.plan and self.plan.inputs,
            "recordings": [{"file": names.get(n)} | take for n, take in enumerate(traffic.takes)],
        }
        yield "versions.json", _json(_versions())
        yield "devices.json", _json(redactor.everywhere(devices))
        yield "result.json", _json(result)
        yield "campaign.toml", tomlkit.dumps(redactor.everywhere(keys, only_prose=True))
        dialogue = (
            f"{line.time_s:8.3f} {line.link} {'>' if line.sent else '<'} {redactor.text(text)!r}\n"
            for line, text in zip(traffic.lines, said, strict=True)
        )
        yield "serial.txt", "".join(dialogue)
        for number, blocks in traffic.samples.items():
            assert self.plan
            sound, rate_hz = io.BytesIO(), self.plan.stimulus.sample_rate_hz
            soundfile.write(sound, np.hstack(blocks).T, rate_hz, "FLOAT", format="WAV")
            yield names[number], sound.getvalue()

    def _keys(self, path: Path, redactor: Redactor) -> dict[str, Any]:
        """The campaign's keys with its tables filled in, or as far as its file can be read."""
        if self.plan:
            return self.plan.campaign.model_dump(mode="json", exclude_unset=True)
        text = ""
        with suppress(InputError, OSError):
            return parse_toml(text := read_text(path), path)
        # The error quotes the line that is not TOML, or a part of it.
        redactor.hide(*(line.strip()[:200] for line in text.splitlines()))
        redactor.hide(*re.findall(r"""["']([^"'\n]{1,200})""", text))
        return {}


def _versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {
        "hrir": __version__,
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "system": platform.platform(),
        "machine": platform.machine(),
    }
    for name in PACKAGES:
        versions[name] = None
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _devices(redactor: Redactor, audio: Any) -> dict[str, Any]:
    """The audio devices and serial ports. Only the campaign's own devices keep their names.

    The others may be a person's phone or headphones, under any name.
    """
    keys = audio if isinstance(audio, dict) else {}
    wanted = [
        set(re.findall(r"[^\W\d_]{3,}", _HOST_API.sub("", str(value).casefold())))
        for key, value in keys.items()
        if key.lower().endswith("device")
    ]
    found: dict[str, Any] = {"audio": [], "serial": []}
    try:
        for device in list_devices():
            if any(words and all(w in device.name.casefold() for w in words) for words in wanted):
                redactor.hide_in_device_name(device.name)
            else:
                redactor.hide(device.name)
            found["audio"].append(asdict(device))
    except AudioError as error:
        found["audio_error"] = str(error)
    for port, usb_id, details in port_identities():
        redactor.hide(port, *details)
        found["serial"].append({"port": port, "usb_id": usb_id})
    return found


def _described(error: BaseException, redactor: Redactor) -> dict[str, Any]:
    """An error and its causes. Their tracebacks name modules, as file names would hold paths."""
    return {
        "type": type(error).__name__,
        "message": redactor.text(str(error)),
        "traceback": [
            f"{frame.f_globals.get('__name__')}:{line} in {frame.f_code.co_name}"
            for frame, line in traceback.walk_tb(error.__traceback__)
        ],
        "cause": error.__cause__ and _described(error.__cause__, redactor),
    }


def _json(value: Any) -> str:
    """Strict JSON, with null for what is not a number."""
    plain = json.loads(json.dumps(value, default=np.generic.item), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2, ensure_ascii=False) + "\n"
