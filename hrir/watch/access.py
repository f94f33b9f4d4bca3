"""Who may see the page and steer the run."""

import ipaddress
import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from flask import Request


def refusal(request: Request, token: str, names: Collection[str]) -> str | None:
    """Why a request is refused, or None. `names` are the server's own, in lower case."""
    host = request.headers.get("Host", "")
    if not _is_own(host, names):
        return "This server does not go by that name. Use the address that hrir watch printed."
    if not secrets.compare_digest(request.args.get("token", "").encode(), token.encode()):
        return "The token is missing or out of date. Use the address that hrir watch printed."
    if request.method not in ("GET", "HEAD") and (
        request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    ):
        return "Only the page itself may steer the run."
    return None


def _is_own(host: str, names: Collection[str]) -> bool:
    """DNS rebinding needs a stranger's name, so a number is safe. A tunnel may change the port."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in names:
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
