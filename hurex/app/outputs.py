"""A result as the parts of a page, and as the files that can be downloaded.

A result's "view" is the module in `hurex.output.views` that lays it out as blocks of text and
tables. A view may also have a `plot`, and `folded`, which splits off a part to show on request.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from markupsafe import Markup

from hurex.app.folder import zip_folder
from hurex.app.wording import as_control, for_a_page
from hurex.errors import UsageError
from hurex.names import quote
from hurex.notices import SYNTHETIC, Notice, Severity, arranged
from hurex.output import html
from hurex.output.blocks import Block, Text
from hurex.output.display import blocks_of, lead_of, view_of
from hurex.result import Exportable, Result
from hurex.store.app_folder import safe_name

TABLES = {"result.csv": "CSV", "result.xlsx": "Excel"}
PLOT, FUNNEL = "plot.svg", "funnel.svg"
EXPORTS = {"saphire.zip": "SAPHIRE", "events.xml": "Open-PSA", "events.csv": "Plain table"}
DEFAULT_PROJECT = "PLANT"


@dataclass(frozen=True, kw_only=True)
class Shown:
    """A result in the words of a page. A job keeps it as JSON."""

    body: str
    """HTML, in which users' text is escaped."""
    doubts: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """The three severities of notices."""
    synthetic: bool
    plots: list[str]
    downloads: dict[str, str]
    """Each file's label."""
    lead: str = ""
    """The answer, in a sentence."""

    def noting(self, notices: Iterable[Notice]) -> Shown:
        """Returns a copy with these notices, sorted by severity, in place of any others.

        The notice of synthetic data is left out, since the field `synthetic` stands for it.
        """
        texts: dict[Severity, list[str]] = {severity: [] for severity in Severity}
        for notice in arranged(notices):
            if notice != SYNTHETIC:
                texts[notice.severity].append(for_a_page(notice))
        doubts, notes, remarks = texts.values()
        return replace(self, doubts=doubts, notices=notes, remarks=remarks)


def shown(result: Result, body: Markup | None = None) -> Shown:
    """A result as a page shows it. `body` takes the place of its own view's tables."""
    view = view_of(result)
    plots = [PLOT] if hasattr(view, "plot") else []
    can_draw_funnel = hasattr(result, "funnel") and "differences" in result.tables
    if can_draw_funnel:
        plots.append(FUNNEL)
    lead = lead_of(result)
    return Shown(
        lead=for_a_page(lead),
        body=body or _body(result, lead),
        synthetic=result.synthetic,
        plots=plots,
        downloads=TABLES,
    ).noting(result.notices)


def rendered(blocks: Iterable[Block]) -> Markup:
    """Renders blocks of text and tables as HTML, with options named by their controls' labels."""
    return html.render(blocks, as_control)


def _body(result: Result, lead: str) -> Markup:
    """A result's tables and legends as HTML, with any part that its view folds away.

    The sentence `lead` is not repeated, since the page shows it above.
    """
    if not hasattr(view := view_of(result), "folded"):
        return rendered(block for block in blocks_of(result) if block != Text(lead))
    unfolded_result, title, folded_blocks = view.folded(result)
    fold = Markup("<details><summary>{}</summary>{}</details>").format(
        title, rendered(folded_blocks)
    )
    return rendered(blocks_of(unfolded_result)) + (fold if folded_blocks else "")


def write(result: Result, path: Path, project: str = DEFAULT_PROJECT) -> list[Notice]:
    """Writes the download that the name of `path` stands for, and returns its notices.

    The name must be one of `TABLES`, `PLOT`, `FUNNEL` or `EXPORTS`. `project` is the name of the
    SAPHIRE project, whose files are packed into the .zip.
    """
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
        notices = result.export(folder / f"{safe_name(project)}.MARD")
        zip_folder(folder, path)
        # The notice "saphire_files" names paths in a scratch folder, which the user never sees.
        return [notice for notice in notices if notice.code != "saphire_files"]
    return []


def _drawing(result: Result, view: str | None) -> bytes:
    """Draws a result as SVG. `view` is "funnel", or None for its usual plot.

    A page has asked for an image, so if there is no plot, the reason is drawn in its place.
    """
    from hurex.output import figures, plots

    try:
        return plots.as_svg(plots.draw(result, name=view))
    except UsageError as error:
        with figures.style():
            figure = figures.StyledFigure()
            figure.set_figheight(0.7)
            figure.text(0, 0.5, figures.wrapped(f"No plot. {for_a_page(error)}", 110), va="center")
        return plots.as_svg(figure)
