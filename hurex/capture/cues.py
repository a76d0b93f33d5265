"""What makes a step due: an alarm, or any other logged tag."""

from __future__ import annotations

import re
from dataclasses import dataclass

from hurex.capture.sources import split_list
from hurex.capture.values import Value, Wanted, read_wanted
from hurex.errors import UsageError
from hurex.names import level_key, quote

_RAISED = re.compile(
    r"|true|on|in|set|high|hi|hihi|low|lo|lolo|active|raised|alarm|alm|trip(ped)?|unack(alm)?|new"
    r"|발생|경보|(ge)?komm(t|en)"
)
_CLEARED = re.compile(
    r"false|off|out|ok|inactive|해제|정상|복구|확인|geht|gegangen|quittiert"
    r"|ack.*|.*(clear|clr|reset|norm(?<!abnorm)|return|rtn).*"
)
"""The states with which logs say that an alarm has gone, or has only been acknowledged."""


def is_cleared(state: str) -> bool:
    return bool(_CLEARED.fullmatch(state))


def is_unclear(value: Value) -> bool:
    """Whether it is a guess that this state raises an alarm."""
    return not (_RAISED.fullmatch(value.state) or is_cleared(value.state))


@dataclass(frozen=True)
class Cue:
    text: str
    tags: tuple[str, ...]
    devices: frozenset[str]
    wanted: Wanted

    def is_given_by(self, device: str, value: Value) -> bool:
        if device not in self.devices:
            return False
        if not self.wanted.text:
            return not is_cleared(value.state)
        return self.wanted.is_met_by(value) and bool(value.text or not self.wanted.is_quantity)


def read_cue(text: str) -> Cue | None:
    """From "RAD-HI", "RAD-A;RAD-B" or "LEVEL = 80..". None for a blank."""
    if not text:
        return None
    names, equals, value = text.partition("=")
    if not (tags := tuple(split_list(names))) or "=" in value or (equals and not value.strip()):
        raise UsageError(f"{quote(text)} is not a cue. Write RAD-HI, RAD-A;RAD-B or LEVEL = 80..")
    return Cue(text, tags, frozenset(map(level_key, tags)), read_wanted(value.strip()))
