"""Random procedures with choices, loops and cues, and synthetic runs with one known deviation."""

import random
from dataclasses import dataclass, replace

import pandas as pd

KINDS = ["clean", "EOO", "WDEV", "WDIR", "WQTY", "order", "late", "unguided"]
KINDS += ["undone", "drift", "before its cue", "other option"]
PAUSE = 10


@dataclass
class Step:
    name: str
    tag: str
    value: str
    cue: str = ""
    one_of: str = ""
    loop: str = ""
    continuous: bool = False
    shared: bool = False


@dataclass
class Act:
    """A step that was due, with the entries that do it. Each is a tag and a value."""

    step: Step
    loop_pass: int
    entries: list
    cue: bool = False
    wait: int = 0

    @property
    def id(self):
        return self.step.name, self.loop_pass


def procedure(rng, sharing):
    """A list of parts. A part is a step, a dict of options, or a tuple that is a loop's parts."""
    steps = []

    def step(may_cue=True, **fields):
        number = len(steps)
        new = Step(f"s{number}", f"T{number}", rng.choice(["", "open", "40..60"]), **fields)
        free = [each for each in steps[:-2] if each.value == "open" and not each.shared]
        if free and rng.random() < sharing:
            other = rng.choice(free)
            new.tag, new.value, new.shared, other.shared = other.tag, "closed", True, True
        if may_cue and rng.random() < 0.15:
            new.cue = f"ALARM{number}"
        steps.append(new)
        return new

    def loop(one_of="", with_choice=False):
        name = f"loop{len(steps)}"
        parts = [step(False, loop=name, one_of=one_of) for _ in range(3)]
        if with_choice:
            parts.append(choice(name))
        return (*parts, *(step(loop=name, one_of=one_of) for _ in range(rng.randint(0, 2))))

    def choice(in_loop=""):
        name, options = f"c{len(steps)}", {}
        for option in "abc"[: rng.randint(2, 3)]:
            fields = {"one_of": f"{name}/{option}", "loop": in_loop}
            options[option] = [step(False, **fields), step(False, **fields)]
            if not in_loop and rng.random() < 0.2:
                options[option].append(loop(fields["one_of"]))
        return options

    makers = [step, step, choice, loop, lambda: loop(with_choice=True)]
    parts = [step(False)]
    for _ in range(rng.randint(2, 5)):
        parts += [rng.choice(makers)(), step(False)]
    continuous = Step("hold", "HOLD", "", cue="ALARM-C", continuous=True)
    steps.insert(
        rng.choice([n for n, s in enumerate(steps) if not (s.loop or s.one_of)]), continuous
    )
    return parts, steps


def perform(rng, parts, loop_pass=0):
    for part in parts:
        if isinstance(part, dict):
            yield from perform(rng, rng.choice(list(part.values())), loop_pass)
        elif isinstance(part, tuple):
            for number in range(1, rng.randint(1, 4) + 1):
                yield from perform(rng, part, number)
        elif not part.cue or rng.random() < 0.7:
            value = "50" if ".." in part.value else part.value
            yield Act(part, loop_pass, [(part.tag, value)], cue=bool(part.cue))


def plant(rng, acts, steps, kind):
    """Changes the acts. Returns the deviations as step, pass, proposal and recovered; or None."""
    if kind == "clean":
        for act in acts:
            if ".." in act.step.value and rng.random() < 0.5:
                act.entries[:0] = [(act.step.tag, "10"), (act.step.tag, "25")]
            elif rng.random() < 0.1:
                act.entries *= 2
        return set()
    able = {
        "WDIR": lambda act: act.step.value.isalpha(),
        "undone": lambda act: act.step.value.isalpha(),
        "WQTY": lambda act: ".." in act.step.value,
        "drift": lambda act: ".." in act.step.value,
        "late": lambda act: act.cue,
        "before its cue": lambda act: act.cue,
        "other option": lambda act: act.step.one_of and not act.step.loop,
    }.get(kind, bool)
    if not (places := [n for n, act in enumerate(acts) if n and able(act) and not act.step.shared]):
        return None
    place = rng.choice(places)
    act, before = acts[place], acts[place - 1]
    ((tag, value),), recovered = act.entries, rng.random() < 0.5
    if kind in ("order", "undone"):
        # Across the end of a pass, either pass may be the one at fault.
        ends_pass = before.loop_pass and before.loop_pass != act.loop_pass
        if act.cue or before.step.shared or ends_pass:
            return None
        if kind == "undone":
            before.entries[:0] = [(tag, value), (tag, "half")]
            return {(*act.id, "order", True)}
        acts[place - 1 : place + 1] = act, before
        return {(*act.id, "order", None), (*before.id, "order", None)}
    if kind in ("WDEV", "WDIR", "WQTY"):
        wrong = {"WDEV": (f"{tag}-B", value), "WDIR": (tag, "half"), "WQTY": (tag, "70")}[kind]
        act.entries = [wrong, *act.entries[:recovered]]
        return {(*act.id, kind, recovered)}
    if kind == "drift":
        act.entries += [(tag, "70"), (tag, "90")]
        return {(*act.id, "WQTY", False)}
    if kind == "before its cue":
        act.cue, act.entries = False, [*act.entries, (act.step.cue, "on")]
        return {(*act.id, "order", None)}
    if kind == "other option":
        choice, option = act.step.one_of.split("/")
        other = next(
            s for s in steps if s.one_of.startswith(f"{choice}/") and s.one_of[-1] != option
        )
        if other.shared:
            return None
        act.entries.append((other.tag, "50" if ".." in other.value else other.value))
    elif kind == "unguided":
        act.entries.append(("STRAY", "on"))
    else:
        act.wait, act.entries = (100, act.entries) if kind == "late" else (0, [])
        return {(*act.id, kind, None)}
    return {("", 0, "unguided", None)}


def study(seed, kind, runs, sharing):
    """Steps and actions, with a procedure for each run; and each run's deviations and due steps."""
    rng, rows, actions, truth, due = random.Random(seed), [], [], {}, {}
    while len(truth) < runs:
        name, (parts, steps) = f"p{len(truth)}", procedure(rng, sharing)
        acts = list(perform(rng, parts))
        if (planted := plant(rng, acts, steps, kind)) is None:
            continue
        (continuous,) = (step for step in steps if step.continuous)
        for act in perform(rng, [continuous]):
            acts.insert(rng.randint(0, len(acts)), replace(act))
        truth[name], due[name], clock = planted, {act.id for act in acts}, 0
        for act in acts:
            for number, (tag, value) in enumerate([(act.step.cue, "on")] * act.cue + act.entries):
                clock += PAUSE + (act.wait if number else 0)
                actions.append((name, name, clock, tag, value))
        rows += [
            {
                "procedure": name,
                "step": step.name,
                "task_type": "Dynamic manipulation",
                "action": step.tag,
                "value": step.value,
                "after": "start" if step.continuous else "",
                "within": "60" if step.cue else "",
                "group": step.tag,
                "on_cue": step.cue,
                "one_of": step.one_of,
                "in_loop": step.loop,
            }
            for step in steps
        ]
    log = pd.DataFrame(actions, columns=["record", "procedure", "time", "action", "value"])
    return pd.DataFrame(rows), log, truth, due
