"""Saving each field on its own, so that two tabs on one run do not erase each other's work.

Beside each field, a form sends as `was_NAME` the values that its page has seen or saved there.
"""

from __future__ import annotations

from typing import NamedTuple

from flask import request


class Edits(NamedTuple):
    changes: dict[str, str]
    conflicts: dict[str, str]
    """The saved value of each field that was changed elsewhere meanwhile."""


def edits(sent: dict[str, str], saved: dict[str, str], pressed: str = "") -> Edits:
    """`sent` has the values of all fields that the form may have. `pressed` names a button, which
    asks for its value even if the page showed that already."""
    found = Edits({}, {})
    for name, value in sent.items():
        seen = [text.strip() for text in request.form.getlist(f"was_{name}")]
        if name not in request.form or (seen == [value] and name != pressed):
            continue
        if seen and saved[name].strip() not in (*seen, value):
            found.conflicts[name] = saved[name]
        else:
            found.changes[name] = value
    return found
