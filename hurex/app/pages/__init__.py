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
    plan,
    procedures,
    psa,
    report,
    review,
    runs,
    sparh,
)

_INSTRUCTOR = (procedures, runs, live, debrief, capture, review, agree)
_ANALYST = (data, mapping, heps, models, sparh, psa, plan, report)
BLUEPRINTS = [page.pages for page in (*_INSTRUCTOR, *_ANALYST)]
