"""The page, and the routes that it calls."""

import base64
import hashlib
import ipaddress
import secrets
from collections.abc import Collection
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Request, Response, render_template_string, request
from flask.typing import ResponseReturnValue

from hrir.capture import live_status
from hrir.watch.file_poller import FilePoller, NotNowError


def make_app(path: Path, token: str, names: Collection[str]) -> Flask:
    """The WSGI application for one campaign's file. No request can name another."""
    app, poller = Flask(__name__, static_folder=None), FilePoller(path)
    script = _text("report", "charts.js") + _text("watch", "map.js") + _text("watch", "page.js")
    css = _text("report", "page.css") + _text("watch", "page.css")
    template = _text("watch", "page.html")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    headers = {
        "Content-Security-Policy": "default-src 'none'; connect-src 'self'; img-src data:; "
        f"style-src 'unsafe-inline'; script-src 'sha256-{digest}'; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }

    @app.before_request
    def guard() -> Response | None:
        reason = _refusal(request, token, names)
        return _plain(reason, 403) if reason else None

    @app.after_request
    def close_up(response: Response) -> Response:
        response.headers.update(headers)
        return response

    @app.errorhandler(NotNowError)
    def later(error: NotNowError) -> Response:
        return Response(status=204)

    @app.get("/")
    def page() -> str:
        name = path.name.encode(errors="replace").decode()  # It need not be valid Unicode.
        return render_template_string(template, css=css, script=script, file_name=name)

    @app.get("/state")
    def state() -> dict[str, Any]:
        status = live_status.read_status(path)
        return {"status": status and asdict(status), "version": poller.version(status)}

    @app.get("/picture")
    def picture() -> dict[str, Any]:
        found = poller.picture(live_status.read_status(path))
        return found.content | {"version": found.version}

    @app.get("/response/<int:position>")
    def response(position: int) -> ResponseReturnValue:
        found = poller.response(live_status.read_status(path), position)
        return found or _plain("That position has not been measured.", 404)

    @app.post("/<any(pause, resume, stop):action>")
    @app.post("/<any(again, answer):action>/<int:number>")
    def steer(action: str, number: int = 0) -> Response:
        status = live_status.read_status(path)
        if status is None or status.state == "closing":
            return _plain("No run is under way.", 409)
        if request.args.get("run") != status.run:
            return _plain("That was meant for another run than the one under way.", 409)
        if action == "again":
            if not status.can_repeat:
                return _plain("The run is still checking the set-up.", 409)
            if poller.latest.run != status.run or number not in poller.latest.tried:
                return _plain("Only a position that has been measured can be measured again.", 409)
        if action == "answer" and (status.prompt or {}).get("number") != number:
            return _plain("The run is not waiting for that answer.", 409)
        try:
            ticket = live_status.request(path, status.run, action, number)
        except OSError as error:
            return _plain(f"The run could not be told: {error.strerror}.", 503)
        # Only the status tells whether the run has accepted a request to measure again.
        return _plain(ticket if action == "again" else "", 202)

    return app


def _refusal(request: Request, token: str, names: Collection[str]) -> str | None:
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
    """Whether a Host header names this server.

    Any IP address is accepted, because DNS rebinding needs a foreign name. The port is ignored,
    because a tunnel may change it.
    """
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in names:
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _text(package: str, name: str) -> str:
    return (files(f"hrir.{package}") / name).read_text("utf-8")


def _plain(text: str, status: int) -> Response:
    return Response(text, status, mimetype="text/plain")
