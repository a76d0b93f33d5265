"""The one model of a run under review, which `capture`, `ingest` and the app all use.

| module | has |
| --- | --- |
| `runs` | a `Review`, which is a list of `Run`s, and how far each is decided |
| `rows` | a run's rows: its `Overview`, a `Response` for each step, and each unsafe `Act` |
| `cells` | the typed cells: a time, an answer, and what `capture` notes about a row |
| `decisions` | what each blank outcome stands for, or why it is still open |
| `times` | the times that are stored for an outcome |
| `taps`, `clock` | a live run: its list of taps, and the state that they lead to |
| `workbook` | a review as sheets of text; `output/review.py` writes those to a file |
"""
