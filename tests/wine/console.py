"""Stands in for a console window: under Windows Python, it starts `hrir` with its arguments.

What hrir prints goes to the file "output" in the working directory. A file named "kill" there ends
hrir as the Task Manager would. One named "close" does what Windows does when a console is closed,
and Wine leaves out: a new thread calls the process's handlers, and the process is ended when they
return, or after 5 s.
"""

import ctypes
import subprocess
import sys
import time
from ctypes.wintypes import DWORD, HANDLE, LPVOID
from pathlib import Path

CTRL_CLOSE_EVENT = 2
GRACE_MS = 5000


def call_handlers(process):
    kernel = ctypes.WinDLL("kernelbase", use_last_error=True)
    create = kernel.CreateRemoteThread
    create.restype = HANDLE
    create.argtypes = HANDLE, LPVOID, ctypes.c_size_t, LPVOID, LPVOID, DWORD, LPVOID
    # A system library has the same address in every process.
    routine = ctypes.cast(kernel.CtrlRoutine, LPVOID)
    thread = create(int(process._handle), None, 0, routine, CTRL_CLOSE_EVENT, 0, None)
    if not thread:
        raise ctypes.WinError(ctypes.get_last_error())
    kernel.WaitForSingleObject(HANDLE(thread), GRACE_MS)


def main():
    command = [sys.executable, "-m", "hrir", *sys.argv[1:]]
    with Path("output").open("wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    while process.poll() is None:
        if Path("close").exists():
            call_handlers(process)
            process.kill()
        elif Path("kill").exists():
            process.kill()
        time.sleep(0.02)
    return process.returncode


if __name__ == "__main__":
    sys.exit(main())
