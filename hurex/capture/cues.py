"""What makes a step due: an alarm, or any other logged tag."""

from __future__ import annotations

from dataclasses import dataclass

from hurex.capture.sources import split_list
from hurex.capture.values import Value, Wanted, read_wanted
from hurex.errors import UsageError
from hurex.names import level_key, quote

_CLEARED = {"false", "off", "clear", "cleared", "reset", "normal", "ok", "rtn", "inactive", "out"}
_CLEARED |= {"ack", "acked", "acknowledged", "해제", "정상"}
"""The states with which logs say that an alarm has gone, or has only been acknowledged."""


@dataclass(frozen=True)
class Cue:
    text: str
    tags: tuple[str, ...]
    devices: frozenset[str]
    wanted: Wanted

    def is_given_by(self, device: str, value: Value) -> bool:
        if device not in self.devices:
            return False
        return self.wanted.is_met_by(value) if self.wanted.text else value.state not in _CLEARED


def read_cue(text: str) -> Cue | None:
    """From "RAD-HI", "RAD-A;RAD-B" or "LEVEL = 80..". None for a blank."""
    if not text:
        return None
    names, equals, value = text.partition("=")
    if not (tags := tuple(split_list(names))) or "=" in value or (equals and not value.strip()):
        raise UsageError(f"{quote(text)} is not a cue. Write RAD-HI, RAD-A;RAD-B or LEVEL = 80..")
    return Cue(text, tags, frozenset(map(level_key, tags)), read_wanted(value.strip()))
