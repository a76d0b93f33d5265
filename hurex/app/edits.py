"""Saving each field on its own, so that two tabs on one run do not erase each other's work.

Beside each field, a form sends as `was_NAME` the values that its page has seen or saved there.
"""

from __future__ import annotations

from typing import NamedTuple

from flask import request


class Edits(NamedTuple):
    """What a form changes, by the name of the field."""

    changes: dict[str, str]
    conflicts: dict[str, str]
    """The saved value of each field that was changed elsewhere meanwhile."""


def edits(sent: dict[str, str], saved: dict[str, str], pressed: str = "") -> Edits:
    """Sorts the form's changed fields into those to save and those in conflict.

    `sent` has the form's value for each field that it may have, and `saved` the value now in the
    database. A field is in conflict if its saved value is neither one that this page has seen nor
    the one sent. A field is skipped as unchanged if the page has seen only the value sent, unless
    it is `pressed`: a field that is set by a button, so that sending it is always deliberate.
    """
    result = Edits({}, {})
    for name, value in sent.items():
        seen = [text.strip() for text in request.form.getlist(f"was_{name}")]
        if name not in request.form or (seen == [value] and name != pressed):
            continue
        if seen and saved[name].strip() not in (*seen, value):
            result.conflicts[name] = saved[name]
        else:
            result.changes[name] = value
    return result
