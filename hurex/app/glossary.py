"""The field's terms, explained where they stand."""

from __future__ import annotations

import re

from markupsafe import Markup, escape

TERMS = {
    "HEP": "human error probability",
    "PSF": "performance shaping factor: a condition that may make errors likelier",
    "EOO": "error of omission: the step was not done",
    "EOC": "error of commission: the step was done wrongly",
    "ANY": "an error of either kind",
    "WDEV": "wrong device",
    "WDIR": "wrong direction or state",
    "WQTY": "wrong quantity",
    "HFE": "human failure event: a failure that the PSA models",
    "PSA": "probabilistic safety assessment",
    "BIC": "Bayesian information criterion: fit, less a penalty for each term",
    "ESS": "effective sample size of the draws",
    "E/N": "errors over opportunities",
    "OPERA": "KAERI's published counts from 223 simulator runs",
}
_TERM = re.compile(rf"(?<![\w-])({'|'.join(TERMS)})(?=s?(?![\w-]))")
_TAG = re.compile(r"(<[^>]*>)")


def explained(page: Markup) -> Markup:
    """The page with each term marked, and a key below it, since a tablet cannot hover."""
    used: dict[str, str] = {}

    def mark(match: re.Match[str]) -> str:
        used[match[1]] = TERMS[match[1]]
        return f'<abbr title="{escape(used[match[1]])}">{match[1]}</abbr>'

    # Escaped text has no < of its own, so this parts the tags from the text.
    parts = [
        part if part.startswith("<") else _TERM.sub(mark, part) for part in _TAG.split(str(page))
    ]
    entries = Markup().join(
        Markup("<div><dt>{}</dt><dd>{}</dd></div>").format(*each) for each in used.items()
    )
    return Markup("".join(parts)) + (
        Markup('<dl class="terms">{}</dl>').format(entries) if used else ""
    )
