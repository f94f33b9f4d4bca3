"""The audio devices that PortAudio sees, chosen by name since indices change between runs."""

import os
import re
from dataclasses import dataclass
from typing import Any, Literal

from hrir.errors import AudioError, InputError

Direction = Literal["input", "output"]

WASAPI = "Windows WASAPI"
_NO_ASIO = (
    "No ASIO entry is listed. On Windows, install the maker's ASIO driver, and use sounddevice "
    "from pip, as conda's has no ASIO."
)


@dataclass(frozen=True)
class Device:
    """An audio device on one host API, with its numbers of input and output channels."""

    name: str
    host_api: str
    inputs: int
    outputs: int
    default_rate_hz: float
    index: int
    """PortAudio's number for the device, valid in this process only."""

    @property
    def label(self) -> str:
        """The full name, which `find_device` accepts."""
        return f"{self.name}, {self.host_api}"

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs


def load_sounddevice() -> Any:
    """Import sounddevice, which starts PortAudio and freezes its list of devices.

    On Windows, sounddevice loads ASIO drivers only if SD_ENABLE_ASIO exists, whatever its value.
    It is set here, unless it is 0: a faulty driver can crash any program that loads it.
    """
    hides_asio = os.environ.setdefault("SD_ENABLE_ASIO", "1") == "0"
    if hides_asio:
        del os.environ["SD_ENABLE_ASIO"]
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise AudioError(
            f"Live audio needs PortAudio, which could not be loaded ({error}). On Debian or Ubuntu "
            "install the package libportaudio2, on Fedora or Arch portaudio; on macOS or Windows "
            "run `pip install --force-reinstall sounddevice`."
        ) from error
    except Exception as error:  # PortAudioError has no name until the import succeeds.
        raise AudioError(
            f"PortAudio did not start ({error}). Check that the system's sound service is running."
        ) from error
    finally:
        if hides_asio:
            os.environ["SD_ENABLE_ASIO"] = "0"
    return sounddevice


def list_devices() -> list[Device]:
    """List the audio devices that were present when this process first used audio.

    Returns
    -------
    list of Device
        One for each device and host API, with ``name``, ``host_api``, ``default_rate_hz`` and the
        channel counts ``inputs`` and ``outputs``. Its ``label`` can be a campaign's ``device``.

    Raises
    ------
    AudioError
        If PortAudio is missing or does not start.
    """
    sounddevice = load_sounddevice()
    host_apis = sounddevice.query_hostapis()
    return [
        Device(
            name=entry["name"],
            host_api=host_apis[entry["hostapi"]]["name"],
            inputs=entry["max_input_channels"],
            outputs=entry["max_output_channels"],
            default_rate_hz=entry["default_samplerate"],
            index=index,
        )
        for index, entry in enumerate(sounddevice.query_devices())
    ]


def find_device(name: str, direction: Direction) -> Device:
    """The one input or output device whose name and host API hold the words of `name` in order.

    Case is ignored, and a whole name wins over longer names that contain it.
    """
    candidates = [device for device in list_devices() if device.channels(direction)]
    words = name.casefold().split()
    pattern = re.compile(".*".join(map(re.escape, words)), re.DOTALL)
    matches = [device for device in candidates if words and pattern.search(device.label.casefold())]
    exact = [
        device
        for device in matches
        if words in (device.name.casefold().split(), device.label.casefold().split())
    ]
    if len(exact or matches) == 1:
        return (exact or matches)[0]
    if matches:
        raise InputError(
            f"{name!r} matches {len(matches)} {direction} devices. Give more of the name, or add "
            f"the host API:{_listing(matches, direction)}"
        )
    advice = (
        f"Connect it, or name one of these:{_listing(candidates, direction)}"
        if candidates
        else "There is none at all: connect one and run the command again."
    )
    if "asio" in words and not any(device.host_api == "ASIO" for device in candidates):
        advice += f"\n{_NO_ASIO}"
    raise InputError(f"No {direction} device matches {name!r}. {advice}")


def are_one_interface(recorder: Device, player: Device) -> bool:
    """Whether two WASAPI entries are the input and the output of the same interface.

    Windows names an entry "socket (interface)", and numbers a second interface of the same model.
    """
    first, second = (
        re.search(r"\(((?:[^()]|\([^()]*\))+)\)$", device.name) for device in (recorder, player)
    )
    same_name = bool(first and second and first[1] == second[1])
    return same_name and recorder.host_api == player.host_api == WASAPI


def more_channels_advice(devices: list[Device], direction: Direction, channel: int) -> str:
    """Where else to look for a channel, counted from 1, that none of `devices` has."""
    advice = []
    if any(device.host_api in (WASAPI, "MME", "Windows DirectSound") for device in devices):
        asio = [device for device in list_devices() if device.host_api == "ASIO"]
        labels = " or ".join(repr(d.label) for d in asio if d.channels(direction) >= channel)
        advice.append("Windows often shows an interface as stereo pairs; ASIO shows all of it.")
        advice += [f"Try {labels}."] if labels else [] if asio else [_NO_ASIO]
    if direction == "input" and channel == 3:
        advice.append(
            "With only two inputs, connect the microphones to inputs 1 and 2 and remove "
            "audio.loopback, which only continuous rotation needs."
        )
    return " ".join(advice)


def _listing(devices: list[Device], direction: Direction) -> str:
    return "".join(f"\n  {d.label} ({direction}s: {d.channels(direction)})" for d in devices)
