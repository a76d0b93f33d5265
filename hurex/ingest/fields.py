"""The column names that mean something to a load. Any other column is a PSF attribute."""

from __future__ import annotations

from hurex.names import key

COUNTS = ("opportunities", "eoo", "eoc", "errors")
MEASURED = ("task_type", "outcome", "count", *COUNTS)
RUN = ("record", "scenario", "crew")
TEXTS = ("task_id", "operator", "procedure", "step", "time", "note")
IDS = (*RUN, "task_id", "operator", "procedure", "step")
ACT_TEXTS = ("act_operator", "act_time", "description")
FREE_TEXT = ("note", "description")
FLAGS = ("recovered", "synthetic", "modes_apart")
TRACE = ("source_sheet", "source_row", "act_sheet", "act_row")
"""Where a row of a dump first came from."""
DERIVED = ("cognitive_activity", "taxonomy")
"""These follow from the task type and the mapping, and are not stored."""
FIELDS = (*MEASURED, *RUN, *TEXTS, *ACT_TEXTS, *FLAGS, *TRACE, *DERIVED)

BY_KEY = {key(name): name for name in FIELDS} | {
    "recordid": "record",
    "crewid": "crew",
    "scenarioid": "scenario",
    "notes": "note",
    "opp": "opportunities",
}
# Results and working tables have columns of these names, which an attribute must not hide.
_RESULTS = "source error_mode hep lower upper method zero_rule intercept rated part successes"
_RESULTS += " cell context group sheet"
RESERVED = frozenset(map(key, _RESULTS.split()))


def field_of(header: str) -> str | None:
    """The field that a header names, however it is spelled. None for an attribute."""
    return BY_KEY.get(key(header))
