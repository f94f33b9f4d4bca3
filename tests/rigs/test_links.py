import pytest

from rigs.emulators.grbl import GrblEmulator
from rigs.links import EmulatedLink, LineReader, SerialLink
from rigs.protocols import RigError, RigSetupError, VirtualClock, WallClock
from tests.support.pty import serve


def test_missing_port_lists_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr("rigs.links.serial_ports", lambda: [("COM7", "Uno")])
    with pytest.raises(RigSetupError, match=r"does not exist.*COM7 \(Uno\)"):
        SerialLink(str(tmp_path / "absent"), 115200)


def test_a_plain_file_is_no_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RigSetupError, match="cannot be opened"):
        SerialLink(str(tmp_path / "file"), 115200)


def test_busy_then_unplugged():
    with serve(GrblEmulator(WallClock())) as port:
        link = SerialLink(port, 115200)
        with pytest.raises(RigSetupError, match="in use"):
            SerialLink(port, 115200)
    with pytest.raises(RigError, match="stopped working"):
        link.read(1)
    with pytest.raises(RigError, match="stopped working"):
        link.write(b"?")
    link.close()


def test_half_a_line_waits_for_its_end():
    clock = VirtualClock()
    board = GrblEmulator(clock, resets_on_open=False)
    lines = LineReader(EmulatedLink(board, clock), clock, ends=b"\0>")
    board.garbage(b"one\0\0tw")
    assert [lines.read(0), lines.read(3), clock.now()] == ["one", None, 3]
    board.garbage(b"o\r\n>")
    assert lines.read(0) == "two"
