"""The report: one HTML file that needs no network, and reads without JavaScript.

A `Study` holds the results that the report shows, one for each section. A cell is a task type with
an error mode. A doubt is a notice that changes how a figure may be used.
"""

from __future__ import annotations

import base64
import hashlib
import platform
from dataclasses import asdict
from functools import partial
from importlib import metadata

from markupsafe import Markup

from hurex.files import PathLike, write_text
from hurex.names import listed
from hurex.output import html
from hurex.output.blocks import Grid, count, frame_grid, plain, task_label
from hurex.output.display import blocks_of, notice_blocks, scoped
from hurex.output.report.assets import asset, embedded, template
from hurex.output.views import acts as acts_view
from hurex.output.views import fit as fit_view
from hurex.output.views import hep as hep_view
from hurex.output.views import sources as sources_view
from hurex.output.views.study import findings
from hurex.result import Result
from hurex.stats.regression.models import FitResult
from hurex.taxonomy.outcomes import rule
from hurex.version import __version__
from hurex.warehouse.study import Study

MAX_ACTS, MAX_ACTS_PER_CELL = 2_000, 200
_LIBRARIES = (
    "duckdb",
    "numpy",
    "scipy",
    "pandas",
    "statsmodels",
    "scikit-learn",
    "pymc",
    "nutpie",
    "arviz",
)


def _acts(study: Study) -> list[dict[str, object]]:
    """A section of the report for each cell that has errors, which lists its unsafe acts.

    A section's `row` is the cell's index in the HEP table. If it has too many acts to list, `cut`
    is (rows shown, rows in all).
    """
    acts, cells = study.acts.table, study.hep.table[study.hep.table.errors > 0]
    even_share = max(1, MAX_ACTS // max(len(cells), 1))
    most_rows, sections = min(MAX_ACTS_PER_CELL, even_share), []
    for cell in cells.head(html.MAX_ROWS).itertuples():
        counted_as_errors = rule(cell.error_mode).errors
        of_cell = acts[(acts.task_type == cell.task_type) & acts.error_mode.isin(counted_as_errors)]
        rows = [
            [
                html.shown(
                    f"{act.source}, {act.sheet}" if plain(act.sheet) else act.source, most=120
                ),
                str(act.row),
                act.error_mode,
                count(n),
                html.shown(plain(act.record), most=60),
                html.shown(acts_view.details(act), most=300),
            ]
            for act, n in zip(of_cell.head(most_rows).itertuples(), of_cell["count"], strict=False)
        ]
        sections.append(
            {
                "row": cell.Index,
                "title": f"{task_label(study.hep.taxonomies, cell)}, {cell.error_mode}",
                "errors": cell.errors,
                "table": html.table(
                    Grid(["File", ">Row", "Mode", ">Acts", "Record", "Details"], rows)
                ),
                "cut": (most_rows, len(of_cell)) if len(of_cell) > most_rows else None,
            }
        )
    return sections


def _models(fit: FitResult) -> tuple[list[Markup], Markup | None]:
    """The regression models as HTML: a list of those shown in full, and a table of the thin ones.

    A thin model has too few errors to interpret. The table is None if no model is thin.
    """
    full, rows = [], []
    for model in fit.models:
        summary = model.tables["models"].iloc[0]
        if summary.thin:
            figures = map(count, (summary.errors, summary.opportunities))
            rows.append(
                [
                    fit_view.title(fit, model),
                    *figures,
                    summary.terms or "none",
                    plain(summary.separated),
                ]
            )
        else:
            full.append(html.render(fit_view.model_blocks(fit, model)))
    grid = Grid(["Cell", ">Errors", ">N", "Terms selected", "Separated"], rows)
    return full, html.table(grid) if rows else None


def _notices_of(part: Result, study: Study) -> Markup:
    """The notices of one section's result, as HTML.

    The doubts that hold for all the study's data are left out, since the report opens with them.
    """
    of_data = {each.message for each in study.doubts_of_data}
    doubts = [each for each in part.doubts if each.message not in of_data]
    return html.render(notice_blocks(doubts)) + html.notices(part)


def _hep_table(study: Study, acts: list[dict[str, object]]) -> Markup:
    """The table of HEPs with its legend. A HEP links to its section of `acts`, if it has one."""
    grid = hep_view.grid(study.hep)
    # The grid leaves out the task types that were never observed, so its rows are numbered anew.
    grid_row = hep_view.shown_rows(study.hep).cumsum() - 1
    hep_column = grid.headers.index(">HEP")
    links = {(grid_row[cell["row"]], hep_column): f"#acts-{cell['row']}" for cell in acts}
    return html.table(grid, links) + html.render(scoped(hep_view.footnotes(study.hep), study.hep))


def _provenance(study: Study) -> tuple[list[list[str]], dict[str, list[str]]]:
    """A [name, SHA-256] row for each input, and each mapping file's text with its sources."""
    hashes, mappings = [], dict[str, list[str]]()
    for row in study.status.tables["sources"].itertuples():
        hashes.append([row.source, row.sha256])
        if text := study.mappings.get(row.source):
            hashes.append([f"{row.source}, its mapping", row.mapping_sha256])
            mappings.setdefault(text, []).append(row.source)
    hashes += map(list, study.inputs.items())
    return hashes, mappings


def write(study: Study, path: PathLike) -> None:
    """Saves the study as one HTML file, by filling in the template report.html.

    `body`, `priors`, `notices` and `figure` are functions that the template calls. `script_hash`
    lets the page's security policy allow its one inline script.
    """
    acts = _acts(study)
    models, thin_models = _models(study.fit) if study.fit else ([], None)
    hashes, mappings = _provenance(study)
    _sources_grid, *quality_blocks = blocks_of(study.status)
    script = asset("tables.js") + asset("report.js")
    notices_of = partial(_notices_of, study=study)
    page = template("report.html").render(
        study=study,
        findings=({"Doubts about the figures": study.doubts} if study.doubts else {})
        | findings(study),
        sources=html.table(sources_view.grid(study.status.tables["sources"])),
        quality=html.render(quality_blocks),
        rates=_hep_table(study, acts),
        acts=acts,
        models=models,
        thin=thin_models,
        hashes=html.table(Grid(["Source", "SHA-256"], hashes)),
        mappings={text: listed(names, most=5) for text, names in mappings.items()},
        versions={"hurex": __version__, "Python": platform.python_version()}
        | {n: metadata.version(n) for n in _LIBRARIES},
        body=lambda result: html.render(blocks_of(result)) + notices_of(result),
        workings=html.render(
            frame_grid(study.hfe.tables[name].drop(columns="synthetic"))
            for name in ("arithmetic", "drivers")
            if study.hfe
        ),
        priors=lambda result: asdict(result.posterior.priors),
        notices=notices_of,
        figure=embedded,
        style=Markup(asset("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(path, page)
