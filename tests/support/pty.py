"""An emulator behind a pseudo-terminal, so that a driver meets it through pyserial."""

import os
import select
import struct
import threading
from contextlib import contextmanager, suppress

from tests.support import needs


@contextmanager
def serve(emulator):
    """Run an emulator (on a WallClock) in a thread, and yield the path of its port.

    A pseudo-terminal has no DTR. An opening is known by the flush of input that ends pyserial's
    open(), which packet mode reports however quickly the port is reopened.
    """
    needs.unix("a pseudo-terminal")
    import fcntl
    import termios
    import tty

    master, slave = os.openpty()  # the slave stays open here, so the port outlives each host
    tty.setraw(slave)
    fcntl.ioctl(master, termios.TIOCPKT, struct.pack("i", 1))
    os.set_blocking(master, False)
    done = threading.Event()
    failures = []

    def run():
        try:
            while not done.is_set():
                if select.select([master], [], [], 0.002)[0]:
                    packet = os.read(master, 4096)
                    if packet[0] == termios.TIOCPKT_DATA:
                        emulator.receive(packet[1:])
                    elif packet[0] & termios.TIOCPKT_FLUSHREAD:
                        emulator.connect()
                if data := emulator.poll():
                    with suppress(BlockingIOError):  # no host is reading
                        os.write(master, data)
        except Exception as failure:
            failures.append(failure)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()
        thread.join()
        os.close(master)
        os.close(slave)
        if failures:
            raise failures[0]
