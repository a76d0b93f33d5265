"""Small procedures with cues, choices and loops, and ways to capture them."""

import pandas as pd

from hurex.capture import propose
from tests.capture.helpers import proposed
from tests.capture.test_matching import log
from tests.files import FAULTS

OK, NOT_DUE, BOOK = "success", "not_reached", "review.xlsx"

BRANCH = "step,action,one_of\n1,A,\n2,B,c/x\n3,C,c/x\n4,D,c/y\n5,E,c/y\n6,F,\n"

LOOP = "step,action,in_loop\n1,A,\n2,B,L\n3,C,L\n4,D,L\n5,E,\n"

CUE = "step,action,on_cue,after,within\n1,A,,,\n2,X,ALARM,start,15\n3,B,,,\n"


def case(name, **columns):
    folder = FAULTS / "procedures" / name
    steps = pd.read_csv(folder / "steps.csv", dtype=str).assign(**columns)
    return dict(list(propose(steps, folder / "log.csv").table.groupby("record")))


def said(steps, entries, **run):
    return proposed(steps, log(*entries.split()), **run)


ON_FAILURE = "step,action,one_of,on_cue\n1,A,,\n2,X,c/a,\n3,Y,c/b,AL\n4,C,,"
