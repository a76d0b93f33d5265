"""Random procedures, and synthetic runs of them with one known deviation each."""

import random
from dataclasses import dataclass, field

import pandas as pd

KINDS = ["clean", "EOO", "WDEV", "WDIR", "WQTY", "order", "late", "unguided"]


@dataclass
class Step:
    name: str
    tags: list
    value: str
    after: list
    optional: bool = False
    group: str = ""
    within: str = ""
    own_device: bool = True
    ancestors: set = field(default_factory=set)

    def entry(self, rng):
        return rng.choice(self.tags), "50" if ".." in self.value else self.value


def procedure(rng, sharing):
    """`sharing` is the share of steps that ask again for an earlier step's device."""
    steps = []
    for number in range(rng.randint(4, 30)):
        earlier = [step for step in steps if step.tags]
        step = Step(f"s{number}", [f"T{number}"], rng.choice(["", "open", "closed", "40..60"]), [])
        if rng.random() < 0.15:
            step.tags, step.value = [], ""
        elif earlier and rng.random() < sharing:
            other = rng.choice(earlier)
            step.tags, step.group = other.tags, other.group
            step.own_device = other.own_device = False
            step.value = rng.choice(["open", "closed"]) if other.value.isalpha() else other.value
        else:
            step.tags += [f"U{number}"] if rng.random() < 0.15 else []
            step.group = rng.choice(["", "", "G", "H"])
            step.optional = rng.random() < 0.1
        before = (
            steps[-1:]
            if rng.random() < 0.6
            else rng.sample(steps, min(len(steps), rng.randint(0, 3)))
        )
        step.after = [each.name for each in before]
        step.ancestors = {name for each in before for name in (each.name, *each.ancestors)}
        steps.append(step)
    return steps


def allowed_order(rng, steps):
    left, order = list(steps), []
    while left:
        names = {step.name for step in left}
        order.append(rng.choice([step for step in left if not step.ancestors & names]))
        left.remove(order[-1])
    return [s for s in order if s.tags and not (s.optional and rng.random() < 0.5)]


def distinct(step, other, order):
    """Whether a log can tell their entries apart: a step with a device of its own lies between."""
    between = [
        each
        for each in order
        for first, last in ((step, other), (other, step))
        if first.name in each.ancestors and each.name in last.ancestors
    ]
    return any(each.own_device and not each.optional for each in between)


def plant(rng, steps, order, kind, recovered):
    """Entries as (step or None, tag, value), and the steps that should be flagged; or None."""
    entries = [(step, *step.entry(rng)) for step in order]
    if kind == "clean":
        return [each for entry in entries for each in [entry] * rng.choice([1, 1, 1, 2])], set()
    if kind == "unguided":
        entries.insert(rng.randint(0, len(entries)), (None, "STRAY", "on"))
        return entries, {None}
    able = {
        "WDEV": lambda step: step.group,
        "WDIR": lambda step: step.value.isalpha(),
        "WQTY": lambda step: ".." in step.value,
        "order": lambda step: step.ancestors & {each.name for each in order},
    }.get(kind, bool)

    def identifiable(step):
        rivals = [s for s in steps if s.tags == step.tags and s is not step]
        if kind == "EOO" and step.group:
            rivals += [s for s in order if s.group == step.group and s.optional]
        return not step.optional and all(distinct(step, each, order) for each in rivals)

    if not (places := [i for i, step in enumerate(order) if able(step) and identifiable(step)]):
        return None
    place = rng.choice(places)
    step, tag, value = entries[place]
    if kind == "order":
        to = rng.choice([i for i, each in enumerate(order) if each.name in step.ancestors])
        if not all(each.own_device for each in order[to : place + 1]):
            return None  # steps that share a device may have been done in another, allowed order
        entries.insert(to, entries.pop(place))
        return entries, {step.name, *(s.name for s in order[to:place] if s.name in step.ancestors)}
    if kind == "late":
        step.within = str(10 * place + 5)
    elif kind == "EOO":
        del entries[place]
    else:
        if kind == "WDEV":
            alike = [s for s in order if s.group == step.group and s.own_device and not s.optional]
            tags = [t for s, t, _ in entries if s in alike and distinct(step, s, order)]
            tag = rng.choice([f"{step.group}-spare", *tags])
        else:
            value = {"open": "closed", "closed": "open", "50": "61"}[value]
        entries[place : place + (not recovered)] = [(None, tag, value)]
    return entries, {step.name}


def study(seed, kind, runs, sharing, recovered=False):
    """Steps, runs and actions, with a procedure for each run; and each run's flagged steps."""
    rng, rows, actions, truth = random.Random(seed), [], [], {}
    while len(truth) < runs:
        name, steps = f"p{len(truth)}", procedure(rng, sharing)
        order = allowed_order(rng, steps)
        if len(order) < 3 or not (planted := plant(rng, steps, order, kind, recovered)):
            continue
        entries, truth[name] = planted
        actions += [
            (name, 10 * number, f"{name}.{tag}" if tag[0] in "TU" else tag, value)
            for number, (_, tag, value) in enumerate(entries, 1)
        ]
        rows += [
            {
                "procedure": name,
                "step": step.name,
                "task_type": "Dynamic manipulation",
                "action": ";".join(f"{name}.{tag}" for tag in step.tags),
                "value": step.value,
                "after": ";".join(step.after) or "start",
                "optional": step.optional,
                "within": step.within,
                "group": step.group,
            }
            for step in steps
        ]
    log = pd.DataFrame(actions, columns=["record", "time", "action", "value"])
    runs = pd.DataFrame({"record": list(truth), "procedure": list(truth)})
    return pd.DataFrame(rows), runs, log.sample(frac=1, random_state=seed), truth
