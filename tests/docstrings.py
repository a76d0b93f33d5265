"""The public calls, and the reference that their docstrings make."""

import inspect
import re

import hurex
from hurex import capture, hfe, psa, sparh
from hurex.result import Exportable, Result
from hurex.samples.synthetic import synthetic_log
from hurex.stats.bayes.effects import EffectsResult
from hurex.stats.rates import HepResult
from hurex.stats.regression.models import FitResult
from hurex.warehouse import Warehouse
from hurex.warehouse.study import conduct

CALLS = {
    "hurex.open": hurex.open,
    **{
        f"store.{name}": each
        for subject in reversed(Warehouse.__mro__[:-1])
        for name, each in vars(subject).items()
        if name[0] != "_"
    },
    **{
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (capture, sparh, hfe, psa)
        for name in package.__all__
        if inspect.isfunction(getattr(package, name))
    },
    "captured.save": capture.CaptureResult.save,
    "ranked.save": psa.PsaResult.save,
    "ranked.write_rules": psa.PsaResult.write_rules,
    "ranked.write_analysis": psa.PsaResult.write_analysis,
    "profile.save": sparh.Profile.save,
    "result.plot": Result.plot,
    "result.write": Result.write,
    "result.export": Exportable.export,
    "result.funnel": HepResult.funnel,
    "result.save": EffectsResult.save,
    "fitted.predict": FitResult.predict,
    "effects.predict": EffectsResult.predict,
    "hurex.warehouse.study.conduct": conduct,
    "hurex.samples.synthetic.synthetic_log": synthetic_log,
}


def sections(call):
    """The summary under "", and each section's items, with their lines joined."""
    summary, *rest = re.split(r"\n\n(Args|Returns|Raises):\n", inspect.getdoc(call))
    found = {"": [" ".join(summary.split())]}
    for title, text in zip(rest[::2], rest[1::2], strict=True):
        items = [text] if title == "Returns" else re.split(r"\n {4}(?=\S)", text)
        found[title] = [" ".join(item.split()) for item in items]
    return found


def parameters(call):
    """By the name that a docstring gives each, such as `*sources`."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    own = inspect.signature(call).parameters.values()
    return {stars.get(p.kind, "") + p.name: p for p in own if p.name != "self"}


def _entry(name, call):
    text, given = sections(call), parameters(call)
    positional = [n for n, p in given.items() if p.kind != p.KEYWORD_ONLY]
    more = ["..."] if len(positional) < len(given) else []
    lines = [f"### `{name}({', '.join([*positional, *more])})`", "", *text[""], ""]
    if given:
        lines += ["| argument | default | meaning |", "| --- | --- | --- |"]
        for item in text["Args"]:
            argument, meaning = item.split(": ", 1)
            default = given[argument].default
            # No default is a class, and that of `progress` a function.
            shown = "" if callable(default) else f"`{default!r}`"
            lines.append(f"| `{argument}` | {shown} | {meaning} |")
        lines.append("")
    lines += [f"- Returns: {item}" for item in text.get("Returns", ())]
    lines += ["- Raises `{}`: {}".format(*item.split(": ", 1)) for item in text.get("Raises", ())]
    return "\n".join(lines) + "\n"


def reference():
    return "\n".join(_entry(name, call) for name, call in CALLS.items())
