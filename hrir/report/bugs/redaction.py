"""Taking names, paths, addresses and serial numbers out of a bug report."""

import getpass
import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

_CHOICES = re.compile(
    r"kind|driver|channel|moves|type|inverse|drift|compensation|decay_s|sampling|conditions"
    r"|preset|invert|count_from|home"
)
"""Campaign keys whose text is one of a few fixed words."""
_DEVICES = ("device", "input_device", "output_device")
_PROTOCOL = re.compile(r"line_ending|greeting|move|done|query|reply|homed?|zero|stop|error")
"""The keys of the text driver, which its dialogue shows anyway."""
_IDENTIFIERS = re.compile(r"subject|title|name|label|serial|user|passw|token|(\b|_)(id|sn|pin)\b")
_ORDINARY = re.compile(
    r"left|right|[lr]|table|turntable|arm|relays|COM\d+|/dev/tty(USB|ACM|S)\d+|127\.0\.0\.1|n/a",
    re.IGNORECASE,
)
"""Names and ports that say nothing about anyone."""
_IN_DEVICE_NAME = re.compile(
    r"[^\s(]+(?=['\u2019]s\b)|\b(?:(?=(?:[a-z]*\d){5})\w+|(?=(?:[a-z]*\d){4})\w{8,})", re.IGNORECASE
)
"""An owner, as in "Ada's AirPods", or a serial number."""
_ANYWHERE = re.compile(
    r"""(?<=['"])(?:[A-Z]:|~)?[/\\][^'"\n]+(?=['"])"""  # A quoted path, which may hold spaces.
    r"|(?<![\w/\\>])(?:[A-Z]:[/\\]|\\\\|~?/(?!dev/tty(?:USB|ACM|S)\d)(?=[\w.-]+/))\S+"
    r"|\b(?:\d{1,3}\.){3}\d{1,3}\b|\b(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}\b|[\w.+-]+@[\w-]+\.[\w.]+",
    re.IGNORECASE,
)
"""Paths, and IP, MAC and e-mail addresses."""
_FROM_FIRMWARE = re.compile(
    r"(\[VER:[^:]*:(?=[^\]])"  # GRBL's build information is free text.
    r"|^\$(?:7[3-9]|3[0-3]\d|53\d)="  # These are grblHAL's network settings and passwords.
    r"|^\$[^=]*=(?![-\d.,]*(?:\s|$))(?<!\$J=)"
    r"|\b(?:\w*SSID|passw\w*|host\w*|mDNS|MAC|IP|UUID|serial\w*|S/?N|author|machine\w*|user\w*"
    r"|connecting to)\b[ :=]*)[^\r\n]*",
    re.IGNORECASE,
)
"""The start of what a controller may say about its owner, itself or its network, and the rest."""


class _Prose(str):
    """Text of a campaign that is kept, once all that is private is known and taken out of it."""


class Redactor:
    """Learns which texts are private, and replaces each by a numbered mark wherever it occurs."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}
        host = socket.gethostname()
        self.hide(host, host.partition(".")[0])
        with suppress(OSError, KeyError, ImportError, RuntimeError):
            self.hide_path(Path.cwd())
            self.hide_path(Path.home())
            self.hide(Path.home().name, getpass.getuser())

    def hide(self, *texts: str) -> None:
        """Treat these texts as private, also in the escaped form in which messages quote them."""
        for text in filter(None, map(str.strip, texts)):
            if not _ORDINARY.fullmatch(text):
                mark = self._marks.get(text, f"<removed {len(set(self._marks.values())) + 1}>")
                self._marks |= {text: mark, repr(text)[1:-1]: mark}

    def hide_path(self, path: Path) -> None:
        """Treat a path as private, and the folders above it."""
        paths = (path, *path.parents, path.resolve(), *path.resolve().parents)
        self.hide(*(str(each) for each in paths if each.name))

    def hide_in_device_name(self, name: str) -> None:
        """Treat the owner and the serial number in an audio device's name as private."""
        self.hide(*_IN_DEVICE_NAME.findall(name))

    def campaign(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A campaign's tables with their numbers and fixed words, and marks for all other text."""
        keys = {key.lower(): value for key, value in keys.items()}
        metadata = keys.pop("metadata", {})
        if not isinstance(metadata, dict):
            metadata = {"subject": metadata}
        for key, value in metadata.items():
            if key == "temperature_c":
                keys["metadata"] = {key: value}
            elif value is not None:
                is_name = key.lower() in ("subject", "author")
                self.hide(str(value), *(str(value).split() if is_name else ()))
        if isinstance(named := keys.get("controller"), dict):
            keys["controller"] = {self._mark(name): table for name, table in named.items()}
        return dict(self._value("", keys))

    def _value(self, key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {k: self._value(k.lower(), v) for k, v in value.items() if v is not None}
        if isinstance(value, list):
            # The command driver's lists are command lines, under the text driver's keys.
            return [self._value("" if _PROTOCOL.fullmatch(key) else key, each) for each in value]
        if isinstance(value, int | float) and not _IDENTIFIERS.search(key):
            return value
        text = str(value)
        if _CHOICES.fullmatch(key) and re.fullmatch(r"[\w-]+", text):
            return text
        if key in _DEVICES:
            self.hide_in_device_name(text)
        if key in _DEVICES or _PROTOCOL.fullmatch(key):
            return _Prose(text)
        if key == "file":
            self.hide(Path(text).name)
        return self._mark(text)

    def _mark(self, text: str) -> str:
        self.hide(text)
        return self._marks.get(text.strip(), text)

    def everywhere(self, value: Any, only_prose: bool = False) -> Any:
        """Nested lists and dicts with `text` applied to their strings, but not to their keys.

        With `only_prose`, for the result of `campaign`, its marks and fixed words are left alone.
        """
        if isinstance(value, dict):
            return {key: self.everywhere(each, only_prose) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.everywhere(each, only_prose) for each in value]
        return self.text(value) if isinstance(value, _Prose if only_prose else str) else value

    def text(self, text: str) -> str:
        """Free text without what is known to be private, and without any path or address."""
        # A single letter or a small number identifies nobody, and is part of most messages.
        known = [each for each in self._marks if not re.fullmatch(r".|[\d.]{1,3}", each)]
        known.sort(key=len, reverse=True)
        either = "|".join(f"({re.escape(each)})" for each in known)
        marks = [self._marks[each] for each in known]
        whole_words = rf"(?<![^\W_])(?:{either})(?![^\W_])(?:[/\\]\S*)?"
        if known:
            text = re.sub(whole_words, lambda m: marks[(m.lastindex or 1) - 1], text, flags=re.I)
        return _ANYWHERE.sub("<removed>", text)

    def hide_in_dialogue(self, line: str) -> str:
        """A controller's line, cut where it turns private. Messages may quote the rest too."""
        if not (found := _FROM_FIRMWARE.search(line)):
            return line
        self.hide(line[found.end(1) : found.end()].rstrip("])"))
        return f"{line[: found.end(1)]}<removed>{line[found.end() :]}"
