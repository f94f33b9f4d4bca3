"""Serving the page."""

import logging
import secrets
import socket
from collections.abc import Callable
from pathlib import Path

from waitress.server import create_server

from hrir.errors import InputError
from hrir.store import hdf
from hrir.watch.app import make_app


def serve(path: Path, host: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve the page of a file, which need not exist yet, until Ctrl-C.

    `ready` is given the page's address, with its token. Port 0 is any free one.
    """
    if path.suffix.lower() in (".sofa", ".wav", ".toml", ".html"):
        raise InputError(f"{path} is not an HDF5 file. Give the output of `hrir measure`.")
    if path.exists():
        hdf.open_file(path).close()
    elif not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Check the file's path.")
    with _listen(host, port) as listening:
        token, machine = secrets.token_urlsafe(16), socket.gethostname().lower()
        names = {"localhost", host.lower(), machine, f"{machine}.local"}
        # A request that waits its turn is nothing to warn of.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        server = create_server(
            make_app(path, token, names),
            sockets=[listening],
            threads=8,
            max_request_body_size=1024,
            max_request_header_size=1 << 16,
            channel_timeout=30,
        )
        bound, port = listening.getsockname()[:2]
        shown = machine if bound in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        ready(f"http://{shown}:{port}/?token={token}")
        server.run()


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():  # The system would take that for every interface.
        raise InputError("--host is empty. Give an address of this machine, or leave it out.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        raise InputError(
            f"The page cannot be served at {host}, port {port} ({error}). Give an address of "
            "this machine as --host, and a free --port or none."
        ) from None
