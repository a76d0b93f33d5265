"""A message in the words of a page: where the terminal names a flag, the app names its control."""

from __future__ import annotations

import re

_QUOTE = '(?:"|&#34;)'
_ELSEWHERE = "the command line"
_PHRASES = {
    r"--map(?: FILE\.toml)? with": "a mapping file with",
    r"--runs, or both\. With --runs alone": "a table of runs, or both. With runs alone",
    r"--replace --name": "“Replace the earlier version”, with the name",
    rf"add --where {_QUOTE}(.+?)!={_QUOTE}": r"tick the other values of \1",
    rf"as with --where {_QUOTE}record!=.*?{_QUOTE}": "with the filter on record",
    r"--where, such as --where .{1,5}source!=NAME.*?,": "the filter on source,",
    r"add --where synthetic=true": "tick yes under the filter on synthetic",
    r"--where narrows": "A filter narrows",
    r"--where step=ID, and if need be --where procedure=NAME": "“Step”, and if need be “Procedure”",
    r"add --where (\w+)=NAME": r"filter by \1",
    r"use --task or --format csv": "choose its task type, or download the table",
    r"--plot and --format csv give": "The plot and the download give",
    r"--format csv gives": "The download has",
    r"--by crew,": "“Split by” crew,",
    r"(?<=\. )--task (?=narrows)": "The filter on task type ",
    r"--task would not": "that on task type would not",
    r"--mode ANY": "the error mode “Either”",
    r"--mode (?=[A-Z]|timing)": "the error mode ",
    r"--dates dmy": "“Day first”",
    r"--dates mdy": "“Month first”",
    r"--dates ymd": "“Year first”",
    r"With --fixed scenario": "For the observed scenarios alone",
    r" \(--save\)": "",
    r"--propose FILE\.toml writes them": f"On {_ELSEWHERE}, “propose” writes them to a file",
    r"hurex app --db": "hurex app",
    r"--no-floor switches that off\.": "",
    r"Raise --draws, or narrow the priors with --prior": f"On {_ELSEWHERE}, raise the draws",
    r"--frequencies uniform": "“Equally often”",
    r"--worksheet diagnosis": "The worksheet “Diagnosis”",
    r"needs a calibrated --profile": "needs a calibrated profile",
    r"Rate --diagnosis, --action or both, such as: --action stress=high": "Rate a part",
    r"your own --crosswalk": "your own rules",
    r"`hurex bayes` without --effects needs": "Bayesian HEPs need",
    r"Point --db at a store, or at": "Start the app with a store, or with",
    r"point --db at yours": "start the app with yours",
    r"needs data\. Name a store with --db": "needs data. Load some first",
    r"use --order rows": "choose “As in the file”",
    r"Give --order a numeric column, or rows": "Choose another “Order of the steps”",
    r"with --events FILE": "under “The events' values”",
    r"--save, without the new values, writes the workbook for --dependence": (
        "Leave the new values out to download the workbook for your answers"
    ),
    r"with --set": "in a table of new values",
    r"--set gives": "A table of new values gives",
    r"`hurex psa` does": "The PSA page does",
    r"; --method chooses": "; “More” offers the other",
    r"--psf names what an odds ratio is of\. Add --odds-ratio": "A condition needs an odds ratio",
    r"--use (measured|updated)": r"the choice of \1 HEPs",
    r"change --db": "start the app with another store",
}
_CONTROLS = {
    "where": "the filters",
    "task": "the filter on task type",
    "mode": "“Error mode”",
    "taxonomy": "“Taxonomy”",
    "level": "“Interval”",
    "fixed": "“Figures hold for”",
    "pool": "“Pool the task types”",
    "split": "the date under “Or before and after”",
    "available": "“Time available”",
    "of": "“Column of times”",
    "within": "“Put right within”",
    "gap": "“Split the gaps at”",
    "order": "“Order of the steps”",
    "use": "“HEPs to adopt”",
    "events": "“The events' values”",
    "unrecovered": "“Only errors that stood”",
    "generic": "“Source”",
    "spread": "“Spread between plants”",
    "robust": "“Robust”",
    "psf": "“Try only these conditions”",
    "crosswalk": "“Your own rules”",
    "replace": "“Replace the earlier version”",
    "name": "“Name in the store”",
    "sheet": "“Sheet”",
    "decimal": "“Decimal mark”",
    "encoding": "“Encoding”",
    "contexts": "“Whole observed contexts”",
    "frequencies": "“How often the levels occur”",
    "continuous": "“Continuous multipliers”",
    "human": "“Human events”",
    "end-state": "“End state”",
    "joint-floor": "“Least joint HEP”",
    "psa": "the model",
    "hfe": "the task analysis",
    "error-factor": "“Error factor”",
    "odds-ratio": "“Odds ratio”",
    "per-run": "“Opportunities in a run”",
    "compare": "“Published beside calibrated”",
}
# The app has no control for these.
_CONTROLS |= {
    name: f"{_ELSEWHERE}'s “{name}”"
    for name in (
        *("prior", "draws", "seed", "folds", "exclude", "nest", "plants", "interval", "method"),
        *("check", "sampler", "adjust", "format", "cue-step"),
    )
}
# A user's own text stands in quotes, and stays as it is.
_FLAG = re.compile(rf'(?<![\w"-])(?<!&#34;)--({"|".join(_CONTROLS)})(?![\w-])')
_PARAGRAPH = re.compile(r"<p>.*?</p>", re.DOTALL)


def for_a_page(message: str) -> str:
    if "--" not in message:
        return message
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)

    def control(flag: re.Match[str]) -> str:
        words = _CONTROLS[flag[1]]
        begins = message[: flag.start()].endswith((". ", "<p>")) or not flag.start()
        return words[0].upper() + words[1:] if begins else words

    return _FLAG.sub(control, message)


def in_paragraphs(page: str) -> str:
    """Tables hold the user's data, and are left alone."""
    return _PARAGRAPH.sub(lambda found: for_a_page(found[0]), page)
