"""An instructor's requests, without a browser."""

import io
import itertools
import re
import time

STEPS = """procedure,step,instruction,task_type,action,value,within,on_cue,after,one_of,in_loop
P,C,Start charging,Simple (discrete) control,CHP,on,1min,LOW,start,,
P,1,Trip the reactor,Simple (discrete) control,RX,tripped,2min,,,,
P,2,Check the rods,Verifying state of indicator,,,,,,,
P,3a,Arm the dump,Simple (discrete) control,DUMP,on,,,,sink/dump,
P,3b,Open the relief,Simple (discrete) control,RELIEF,on,,,,sink/relief,
P,4,Spray,Simple (discrete) control,SPRAY,on,,,,,stage
P,5,Sample,Simple (discrete) control,SAMPLE,on,,,,,stage
P,6,Start the pump,Simple (discrete) control,RHR,on,,,,,
"""
START = round(time.time()) - 7200
_tokens = itertools.count()


def keep(app, steps=STEPS, **form):
    return app.post("/procedures/drop", upload=(io.BytesIO(steps.encode()), "steps.csv"), **form)


class Run:
    """Its taps are timed in seconds of the wall clock, from an arbitrary start."""

    def __init__(self, app, crew="A", begun=False, **form):
        self.app = app
        self.details = {"scenario": "Leak", "reviewer": "Me", "new_crew": crew} | form
        if not begun:
            app.post("/runs/new", **{"procedure": "P"} | self.details)
        self.number = int(re.match(r"/runs/(\d+)/checklist", app.at)[1])
        self.path = f"/runs/{self.number}"

    @property
    def live(self):
        return self.app.state.lives.get(self.number)

    @property
    def state(self):
        return self.app.state.reviews.live_state(self.live)

    @property
    def rows(self):
        return self.app.state.reviews.get(self.live.review).run(self.live.record)

    @property
    def taps(self):
        return self.app.state.lives.taps(self.live)

    def tap(self, do, step="", at=0, token=None, **form):
        task = step if step.startswith("unplanned") or not step else f"P #{step}"
        form |= {"do": do, "task": task, "at": START + at, "tap": token or next(_tokens)}
        answer = self.app.client.post(
            f"{self.path}/tap",
            data=form | {"secret": self.app.secret},
            headers={"Accept": "application/json"},
        )
        assert answer.status_code == 200, answer.text
        return answer.json

    def marks(self, *marks):
        """Each is a step, its outcome and its time."""
        for step, outcome, at in marks:
            assert "refused" not in self.tap(f"mark:{outcome}", step, at)
        return self

    def finish(self, at=600, status=200, **form):
        self.tap("end", at=at)
        answers = {"stopped_after": "end", "watched": "yes"} | self.details | form
        return self.app.post(f"{self.path}/end", status, **answers)

    def second(self):
        self.app.post(f"{self.path}/second", reviewer="You")
        return Run(self.app, self.details["new_crew"], begun=True, reviewer="You")

    def stored(self):
        return self.app.state.store.debrief(self.live.record).table.set_index("task_id")


def counts(store):
    row = store.hep(mode="ANY", pool=True).table.iloc[0]
    return row.errors, row.opportunities


def add_log(run, lines, status=200, **form):
    log = io.BytesIO("\n".join(["time,action,value", *lines]).encode())
    return run.app.post(f"{run.path}/log", status, upload=(log, "sim.csv"), **form)


def clean_log(shift=0):
    tags = {"RX,tripped": 10, "DUMP,on": 40, "SPRAY,on": 50, "SAMPLE,on": 60, "RHR,on": 70}
    return [f"{time + shift},{tag}" for tag, time in tags.items()]
