"""Pages that show one call's result. Each offers its files under its own address."""

from __future__ import annotations

import hashlib
import io
import mimetypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, render_template, send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from hurex.app import forms, glossary, outputs, request_args
from hurex.app.calls import Call
from hurex.app.state import state
from hurex.app.wording import for_a_page
from hurex.errors import HurexError
from hurex.names import plural
from hurex.notices import SYNTHETIC
from hurex.output import html
from hurex.result import Result

_TYPES = {
    ".csv": "text/csv",
    ".svg": "image/svg+xml",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".zip": "application/zip",
}
"""Windows takes these from its registry, where they are often wrong."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A result as a page shows it, or why there is none."""

    result: Result | None = None
    shown: outputs.Shown | None = None
    command: str = ""
    """The command line that makes the same call."""
    addresses: Mapping[str, str] = field(default_factory=dict)
    """Of its plots and downloads."""
    error: HurexError | None = None


def digest(text: str) -> str:
    """A short hash of any text, which can be an element's id."""
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:12]


def set_up_templates(app: Flask) -> None:
    """Gives the templates their filters and global names."""
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app.jinja_env.filters.update(
        shown=html.shown,
        prose=html.prose,
        explained=lambda text: glossary.explained(Markup(text)),
        for_a_page=for_a_page,
        words=lambda name: html.shown(name).replace("_", " "),
        plural=plural,
        digest=digest,
    )
    app.jinja_env.globals.update(
        request_args=request_args,
        state=state,
        forms=forms,
        terms=glossary.TERMS,
        synthetic_notice=SYNTHETIC,
    )


def download(name: str, content: bytes) -> Response:
    """A response that the browser saves as a file. It shows a plot instead."""
    suffix = Path(name).suffix
    kind = _TYPES.get(suffix, "application/octet-stream")
    return send_file(io.BytesIO(content), kind, as_attachment=suffix != ".svg", download_name=name)


def written(name: str, write: Callable[[Path], object], saved_as: str | None = None) -> Response:
    """Sends as a download the file that `write` puts at a scratch path with this `name`.

    The browser saves it under `saved_as`, if that is given.
    """
    with state().folder.scratch() as scratch:
        write(scratch / name)
        return download(saved_as or name, (scratch / name).read_bytes())


class Analysis:
    """A library call that a page makes, with the addresses of its plots and downloads.

    Its files are served under the path `rule` of the `blueprint`. `call` builds the call from the
    web request. `layout` renders the result's HTML, if the page does not want the usual tables.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        rule: str,
        call: Callable[[], Call],
        layout: Callable[[Any], Markup] | None = None,
    ) -> None:
        """Adds the route "`rule`/<file name>", which takes only the names of a result's files."""
        self.call, self.layout = call, layout
        page_name = rule.rsplit("/", 1)[1]
        self.endpoint = f"{blueprint.name}.{page_name}_file"
        file_names = ", ".join(
            map(repr, (*outputs.TABLES, outputs.PLOT, outputs.FUNNEL, *outputs.EXPORTS))
        )
        blueprint.add_url_rule(f"{rule}/<any({file_names}):name>", f"{page_name}_file", self._file)

    def _file(self, name: str) -> ResponseReturnValue:
        """Makes the call again, and sends the plot, table or export with this file name."""
        call, project = self.call(), request_args.text("project") or outputs.DEFAULT_PROJECT
        result = call.run()
        # "result.csv" is saved under the last word of the command, such as "hep.csv".
        saved_as = name.replace("result", call.request.command.split()[-1])
        return written(name, lambda path: outputs.write(result, path, project), saved_as)

    def outcome(self) -> Outcome:
        """Makes the call, and returns its result laid out for the page, or else its error."""
        try:
            call = self.call()
            result = call.run()
        except HurexError as error:
            return Outcome(error=error)
        shown = outputs.shown(result, self.layout(result) if self.layout else None)
        names = (*shown.plots, *shown.downloads, *outputs.EXPORTS)
        addresses = {
            name: request_args.address(self.endpoint, route={"name": name}) for name in names
        }
        return Outcome(result=result, shown=shown, command=call.line(), addresses=addresses)


def empty_store(title: str) -> str | None:
    """Returns a page that says that the store is empty, or None if it has data."""
    return None if state().sources() else render_template("empty.html", title=title)
