"""The pages, in the order of the work."""

from hurex.app.pages import (
    agree,
    capture,
    data,
    debrief,
    heps,
    live,
    mapping,
    models,
    procedures,
    report,
    review,
    runs,
    sparh,
)

_INSTRUCTOR = (procedures, runs, live, debrief, capture, review, agree)
_ANALYST = (data, mapping, heps, models, sparh, report)
BLUEPRINTS = [page.pages for page in (*_INSTRUCTOR, *_ANALYST)]
