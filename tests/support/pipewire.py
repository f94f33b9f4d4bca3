"""A PipeWire daemon with no sound card, no session manager and no D-Bus, in a folder of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import soundfile

from tests.support import needs

_MODULES = "protocol-native client-node access adapter link-factory metadata"
_COMMON = {
    "context.spa-libs": {
        "audio.convert.*": "audioconvert/libspa-audioconvert",
        "support.*": "support/libspa-support",
    },
}
_CLIENT = _COMMON | {
    "context.properties": {"support.dbus": False},
    "context.modules": [
        {"name": f"libpipewire-module-{name}"}
        for name in ("protocol-native", "client-node", "adapter", "metadata")
    ],
}
_DAEMON = _COMMON | {
    "context.properties": {
        "support.dbus": False,
        "core.daemon": True,
        "core.name": "pipewire-0",
        # Long cycles, so that a busy machine drops none.
        "default.clock.quantum": 8192,
        "default.clock.min-quantum": 8192,
        "default.clock.max-quantum": 8192,
    },
    "context.modules": [
        {"name": f"libpipewire-module-{name}", "args": {}}
        for name in ["spa-node-factory", *_MODULES.split()]
    ],
    "context.objects": [
        {
            "factory": "spa-node-factory",
            "args": {
                "factory.name": "support.node.driver",
                "node.name": "clock",
                "node.group": "pipewire.dummy",
                "priority.driver": 20000,
            },
        }
    ],
}


class Daemon:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        places = ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "PIPEWIRE_CONFIG_DIR")
        self.environment = dict.fromkeys(places, str(folder)) | {"PATH": os.environ["PATH"]}

    def start(self, program, *arguments):
        with (self.folder / "log").open("ab") as log:
            command = [needs.program(program), *map(str, arguments)]
            self.processes.append(
                subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def run(self, program, *arguments):
        command = [needs.program(program), *map(str, arguments)]
        return subprocess.run(command, env=self.environment, capture_output=True, timeout=20)

    def until(self, found):
        deadline = time.monotonic() + 20
        while not (result := found()):
            assert time.monotonic() < deadline, (self.folder / "log").read_text()
            time.sleep(0.05)
        return result

    def objects(self, kind):
        """The properties of each Node or Port."""
        dump = json.loads(self.run("pw-dump").stdout or "[]", strict=False)
        return [each["info"]["props"] for each in dump if each.get("type", "").endswith(kind)]

    def node(self, name):
        return self.until(lambda: [n for n in self.objects("Node") if n["node.name"] == name])[0]

    def ports(self, name, direction, channels):
        """Give a node a port for each channel, as a session manager would. Their numbers."""
        node = self.node(name)["object.id"]
        layout = {"mediaType": "audio", "mediaSubtype": "raw", "format": "F32P", "rate": 48000}
        layout |= {"channels": len(channels), "position": channels}
        config = {"direction": direction, "mode": "dsp", "format": layout}
        self.run("pw-cli", "set-param", node, "PortConfig", json.dumps(config))

        def found():
            own = [port for port in self.objects("Port") if port["node.id"] == node]
            numbers = {port.get("audio.channel"): port["object.id"] for port in own}
            return numbers.keys() >= set(channels) and [numbers[each] for each in channels]

        return self.until(found)

    def link(self, outputs, inputs):
        for pair in zip(outputs, inputs, strict=True):
            assert self.run("pw-link", *pair).returncode == 0

    def play(self, sink, samples, channels):
        """(frames, 2) what a filter chain gives for (frames, channels) at 48 kHz.

        The ports are linked one by one while it plays, so the samples should start with silence.
        """
        played, heard = self.folder / "played.wav", self.folder / "heard.wav"
        soundfile.write(played, samples, 48000, "FLOAT")
        ears = ["FL", "FR"]
        options = ["--target", "0", "--rate", "48000", "--channels", "2", "--format", "f32"]
        recorder = self.start("pw-record", *options, "-P", "{ node.name = recorder }", heard)
        self.link(
            self.ports(f"{sink}.output", "Output", ears), self.ports("recorder", "Input", ears)
        )
        inputs = self.ports(sink, "Input", channels)
        options = ["--target", "0", "--channel-map", ",".join(channels)]
        player = self.start("pw-play", *options, "-P", "{ node.name = player }", played)
        self.link(self.ports("player", "Output", channels), inputs)
        player.wait(30)
        recorder.terminate()
        recorder.wait(10)
        return soundfile.read(heard)[0]


@contextmanager
def running(configuration):
    """With that file in pipewire.conf.d, where a user puts it."""
    with tempfile.TemporaryDirectory() as name:  # A socket's path must be short.
        folder = Path(name)
        (folder / "pipewire.conf").write_text(json.dumps(_DAEMON, indent=1))
        for client in ("client.conf", "client-rt.conf"):
            (folder / client).write_text(json.dumps(_CLIENT, indent=1))
        (folder / "pipewire.conf.d").mkdir()
        shutil.copy(configuration, folder / "pipewire.conf.d" / "head.conf")
        daemon = Daemon(folder)
        try:
            daemon.start("pipewire")
            daemon.node("clock")
            yield daemon
        finally:
            for process in reversed(daemon.processes):
                process.kill()
                process.wait()
