"""The web application, and the server that runs it on loopback."""

from __future__ import annotations

import io
import logging
import secrets
import socket
from pathlib import Path

from flask import Flask, render_template, request, send_file
from flask.typing import ResponseReturnValue
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from hurex.app import guards, pages, result_pages
from hurex.app.state import State
from hurex.app.wording import for_a_page
from hurex.errors import HurexError, UsageError
from hurex.messages import Message
from hurex.output.report.assets import asset

HOST, DEFAULT_PORT = "127.0.0.1", 8642
_EXPLANATIONS = {
    404: "There is no such page. It may belong to something that has been deleted.",
    413: f"That is over the limit of {guards.UPLOAD_MB} MB and {guards.MOST_FILES:,} files. "
    "Drop fewer at a time, or use the command hurex load.",
    500: "hurex has a fault here. The store is unchanged; the terminal has the details.",
}


def create_app(state: State, token: str, port: int) -> Flask:
    """The application for one store, which answers only to those who have the token."""
    app = Flask("hurex.app")
    app.extensions["hurex"] = state
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    guards.protect(app, token, port)
    result_pages.set_up_templates(app)
    for blueprint in pages.BLUEPRINTS:
        app.register_blueprint(blueprint)

    @app.get("/report.css")
    def report_style() -> ResponseReturnValue:
        return send_file(io.BytesIO(asset("report.css").encode()), mimetype="text/css")

    @app.get("/tables.js")
    def table_script() -> ResponseReturnValue:
        return send_file(io.BytesIO(asset("tables.js").encode()), mimetype="text/javascript")

    # One process cannot both read and write a store, so requests take turns. These four need not.
    for name, view in app.view_functions.items():
        if name not in ("static", "report_style", "table_script", "models.progress"):
            app.view_functions[name] = state.one_at_a_time(view)
    app.register_error_handler(HTTPException, _refusal)
    for kind in (HurexError, MemoryError, OSError):
        app.register_error_handler(kind, _failure)
    return app


def _refusal(error: HTTPException) -> ResponseReturnValue:
    """Answers an HTTP error with a page that explains it. A 403 gets only plain text."""
    status = error.code or 500
    if status == 403:
        return error.description or "", status, {"Content-Type": "text/plain; charset=utf-8"}
    return render_template("error.html", error=_EXPLANATIONS.get(status, error.description)), status


def _failure(error: Exception) -> ResponseReturnValue:
    """Shows why a request failed: as JSON to a page's script, and else as a page."""
    if isinstance(error, MemoryError):
        error = HurexError("Out of memory. Narrow the filters, or ask for fewer draws.")
    if request.headers.get("Accept") == "application/json":
        return {"error": for_a_page(error)}, 400
    return render_template("error.html", error=error), 400


def _listen(port: int | None) -> socket.socket:
    """A socket on this port; by default on the usual one, or else any that is free."""
    try:
        return socket.create_server((HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise UsageError(
            Message("Port {port} is taken or not allowed. Leave out {option.port}.", port=port)
        ) from error


class Server:
    """The app on a port of loopback. It listens from the moment that it is made."""

    def __init__(self, db: Path, port: int | None) -> None:
        self.state = State(db)
        listener, token = _listen(port), secrets.token_urlsafe(32)
        port = int(listener.getsockname()[1])
        self.address = f"http://{HOST}:{port}/?token={token}"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._server = create_server(
            create_app(self.state, token, port),
            sockets=[listener],
            threads=8,
            ident="hurex",
            # Above the application's own limit, which has the clearer message.
            max_request_body_size=2 * guards.UPLOAD_MB * 10**6,
        )

    def run(self) -> None:
        """Serves until Ctrl-C, and then ends all jobs."""
        try:
            self._server.run()
        finally:
            self.state.jobs.cancel_all()
