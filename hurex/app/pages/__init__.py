"""The pages, in the order of the work."""

from hurex.app.pages import agree, capture, data, heps, mapping, models, report, review, sparh

BLUEPRINTS = [
    page.pages for page in (agree, data, mapping, capture, review, heps, models, sparh, report)
]
