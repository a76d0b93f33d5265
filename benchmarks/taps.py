"""One tap on a live checklist of 200 steps, until the app has answered with the new page."""

import io
import statistics
import tempfile
import time
from pathlib import Path

from harness import verdict

from hurex.app.server import create_app
from hurex.app.state import State

STEPS, NOTES, LETTERS = 200, 20, 40

with tempfile.TemporaryDirectory() as folder:
    app = create_app(State(Path(folder, "s.duckdb")), "token", 80)
    client = app.test_client()
    client.set_cookie("hurex-80", "token")

    def post(address: str, **form: object) -> float:
        """Returns the milliseconds until the answer."""
        form["secret"] = app.jinja_env.globals["form_secret"]
        start = time.perf_counter()
        answer = client.post(address, data=form, headers={"Accept": "application/json"})
        assert answer.status_code < 400 and b'"refused"' not in answer.data
        return 1000 * (time.perf_counter() - start)

    rows = (f"P,{step},Open valve {step},Simple (discrete) control" for step in range(STEPS))
    table = "\n".join(["procedure,step,instruction,task_type", *rows])
    post("/procedures/drop", upload=(io.BytesIO(table.encode()), "steps.csv"))
    post("/runs/new", procedure="P", scenario="Leak", reviewer="Me", new_crew="A")
    post("/runs/1/tap", do="start")
    times = []
    for step in range(STEPS):
        erred = step % (STEPS // NOTES) == 0
        task = f"P #{step}"
        times.append(post("/runs/1/tap", do="mark:EOO" if erred else "mark:success", task=task))
        for letters in range(LETTERS if erred else 0):  # each letter of a note is a tap
            post("/runs/1/tap", do="note", task=task, value="x" * letters)
first, last = statistics.median(times[:9]), statistics.median(times[-9:])
print(f"Medians of 9: {first:.0f} ms for the first taps, and {last:.0f} ms after 1,000")
raise SystemExit(0 if verdict("ms for a tap", last, 100) else 1)
