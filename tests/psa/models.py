"""A small invented model in SAPHIRE's layout, and random fault trees for SCRAM."""

import re
from pathlib import Path

VALUES = {
    "IE-LEAK": 2e-3,
    "IE-TRIP": 1.5,
    "PUMP": 3e-3,
    "VALVE": 0.2,
    "AUX-XHE-XM-FEED": 0.04,
    "INJ-XHE-XM-BLEED": 0.02,
    "INJ-XHE-XM-BLEED-2": 0.51,
    "REC-XHE-XM-SWAP": 1e-3,
    "GRID-XHE-XL-1H": 0.5,
}
FEED, BLEED, BLEED_2, SWAP = (name for name in VALUES if "XHE-XM" in name)
LEAK = [["PUMP"], [SWAP, "/VALVE"], [BLEED, SWAP, "VALVE"]]
TRIP = [[FEED, BLEED_2, "PUMP"], [FEED, BLEED, SWAP], [FEED, SWAP, "GRID-XHE-XL-1H"]]
CD = [["IE-LEAK", *each] for each in LEAK] + [["IE-TRIP", *each] for each in TRIP]
_WORKSHEETS = {
    FEED: """Y, Full, 4.000E-002
        Diagnosis is modeled., 1.000E-2
        Stress/Stressors, High, 100%, 2.00 ,
        Complexity, Moderately complex, 100%, 2.00 ,
        Action is not modeled.,
        Dependency is not modeled.,""",
    BLEED_2: """Y, Full, 5.100E-001
        Diagnosis is not modeled.,
        Action is modeled., 1.000E-3
        Available Time, Just enough time, 100%, 10.00 ,
        Stress/Stressors, High, 100%, 2.00 ,
        Dependency is modeled., Dep. = (1+P)/2, High Dependence""",
    SWAP: "N,",
}


def product(cut_set, values=VALUES):
    found = 1
    for term in cut_set:
        found *= 1 - values[term[1:]] if term[0] == "/" else values[term]
    return found


def summed(cut_sets=CD, **changed):
    return sum(product(each, VALUES | changed) for each in cut_sets)


def listing(heading, cut_sets):
    body = " +\n".join(" *\n ".join(each) for each in cut_sets)
    return f"* Version = 2\nMINI, {heading}RANDOM/CD\n=\n{body} .\n^EOS\n"


def export(folder="mini", **other):
    """`other` has texts in place of the usual ones, by ending; None leaves a file out."""
    top = "*Saphire 8.2.12 \nMINI    =\n"
    rows = (
        f"{name}, 1, {'L' if name == SWAP else ''}, {'I' if name[:3] == 'IE-' else ''}, {p:.3E}, "
        "Y, RANDOM, CD, MINI\n"
        for name, p in VALUES.items()
    )
    sheets = (
        f"{name}, RANDOM, CD, MINI, {line.strip()}\n"
        for name, text in _WORKSHEETS.items()
        for line in text.split("\n")
    )
    files = {
        "BEI": f"{top}* Name,FdT,UdT, Init, Calc. Prob, Freq, Analysis Type, Phase Type, Project\n"
        + "".join(rows),
        "BED": f"{top}* Name, Descriptions, Project\n{FEED}, CREW FAILS TO FEED, MINI\n",
        "BEH": top + "".join(sheets),
        "ESC": listing("CD,", CD) + listing("CD-LEAK,", CD[:3]) + listing("CD-TRIP,", CD[3:]),
        "SQC": listing("LEAK, 02,\n", LEAK) + listing("TRIP, 03,\n", TRIP),
        "ETA": "MINI=\n*  Name, Init Event, Project Name\nLEAK, IE-LEAK, MINI\nTRIP, IE-TRIP, MINI",
        "FTC": listing("INJ,", [["PUMP"], ["VALVE"], [BLEED]]) + listing("SURE,", [["<TRUE>"]]),
        "FAY": f"MINI=\nif {FEED} * {BLEED} then\n DeleteEvent = {BLEED};\n AddEvent = {BLEED_2};"
        "\nendif",
    }
    Path(folder).mkdir(exist_ok=True)
    for ending, text in (files | other).items():
        if text is not None:
            Path(folder, f"MINI.{ending}").write_text(text, newline="\r\n")
    return Path(folder)


def plain_table(cut_sets=CD):
    rows = [["cut_set", "event", "probability", "frequency"]]
    for number, terms in enumerate(cut_sets, 1):
        for term in terms:
            value = VALUES[term.lstrip("/")]
            rows.append([number, term, *(("", value) if term[:3] == "IE-" else (value, ""))])
    return rows


def by_rules(cut_set, text):
    """The first branch that holds is taken: * is and, + is or, and ~ is absent."""
    for condition, body in re.findall(r"if (.*) then\n((?:   .*\n)+)", text):
        python = re.sub(r"[\w-]+", lambda name: str(name[0] in cut_set), condition)
        if eval(python.replace("*", "and").replace("+", "or").replace("~", "not ")):
            deleted, added = (re.findall(rf"{v}Event = (.*);", body) for v in ("Delete", "Add"))
            return [term for term in cut_set if term not in deleted] + added
    return cut_set


def random_tree(random, negations):
    """In Open-PSA's format. Its events are shared between gates."""
    events = [f"E{n}" for n in range(9)]

    def gate(depth):
        leaves = [f'<basic-event name="{e}"/>' for e in random.choice(events, 2, replace=False)]
        if negations and depth == 0 and random.random() < 0.3:
            leaves[0] = f"<not>{leaves[0]}</not>"
        kind = "and" if depth % 2 == 0 else "or"
        below = [gate(depth - 1) for _ in range(3 if depth == 3 else 2)] if depth else leaves
        number = len(gates)
        gates.append(
            f'<define-gate name="G{number}"><{kind}>{"".join(below)}</{kind}></define-gate>'
        )
        return f'<gate name="G{number}"/>'

    gates = []
    gate(3)
    data = "".join(
        f'<define-basic-event name="{e}"><float value="{10 ** random.uniform(-3, -0.7):.4g}"/>'
        "</define-basic-event>"
        for e in events
    )
    tree = f'<define-fault-tree name="T">{"".join(gates)}</define-fault-tree>'
    return f"<opsa-mef>{tree}<model-data>{data}</model-data></opsa-mef>"
