"""A result as the parts of a page, and as the files that can be downloaded."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from hurex.app.controls import for_a_page
from hurex.app.folder import zip_folder
from hurex.errors import UsageError
from hurex.names import quote
from hurex.output import html
from hurex.output.blocks import Text
from hurex.output.display import blocks_of, lead_of, view_of
from hurex.result import SYNTHETIC_NOTICE, Exportable, Result
from hurex.store.app_folder import safe_name

TABLES = {"result.csv": "CSV", "result.xlsx": "Excel"}
PLOT, FUNNEL = "plot.svg", "funnel.svg"
EXPORTS = {"saphire.zip": "SAPHIRE", "events.xml": "Open-PSA", "events.csv": "Plain table"}
DEFAULT_PROJECT = "PLANT"


@dataclass(frozen=True, kw_only=True)
class Shown:
    body: str
    """HTML, in which users' text is escaped."""
    notices: list[str]
    synthetic: bool
    plots: list[str]
    downloads: dict[str, str]
    """Each file's label."""
    lead: str = ""
    """The answer, in a sentence."""


def shown(result: Result, body: Markup | None = None) -> Shown:
    view = view_of(result)
    plots = [PLOT] if hasattr(view, "plot") else []
    if hasattr(result, "funnel") and "differences" in result.tables:
        plots.append(FUNNEL)
    lead = lead_of(result)
    return Shown(
        lead=lead,
        body=body or _body(result, lead),
        notices=[text for text in result.notices if text != SYNTHETIC_NOTICE],
        synthetic=result.synthetic,
        plots=plots,
        downloads=TABLES,
    )


def _body(result: Result, lead: str) -> Markup:
    if not hasattr(view := view_of(result), "folded"):
        return html.render(block for block in blocks_of(result) if block != Text(lead))
    rest, title, blocks = view.folded(result)
    fold = Markup("<details><summary>{}</summary>{}</details>").format(title, html.render(blocks))
    return html.render(blocks_of(rest)) + (fold if blocks else "")


def write(result: Result, path: Path, project: str = DEFAULT_PROJECT) -> list[str]:
    """The name of `path` says what to write. Returns notices."""
    if path.name in TABLES:
        result.write(path)
    elif path.name in (PLOT, FUNNEL):
        path.write_bytes(_drawing(result, "funnel" if path.name == FUNNEL else None))
    elif path.name not in EXPORTS or not isinstance(result, Exportable):
        raise UsageError(f"This result has no {quote(path.name)}.")
    elif path.suffix != ".zip":
        return result.export(path)
    else:
        folder = path.with_suffix("")
        _, *notices = result.export(folder / f"{safe_name(project)}.MARD")
        zip_folder(folder, path)
        return notices
    return []


def _drawing(result: Result, view: str | None) -> bytes:
    """A page has asked for an image, so the reason for having none is drawn."""
    from hurex.output import figures, plots

    try:
        return plots.as_svg(plots.draw(result, name=view))
    except UsageError as error:
        with figures.style():
            figure = figures.StyledFigure()
            figure.set_figheight(0.7)
            figure.text(
                0, 0.5, figures.wrapped(f"No plot. {for_a_page(str(error))}", 110), va="center"
            )
        return plots.as_svg(figure)
