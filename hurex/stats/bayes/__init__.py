"""`hurex bayes`. `heps` and `effects` are the two analyses, and `model` states their model.

The finer rules, which the manual leaves out:

- The log of the crews' factor is normal with a spread of 0.5. A row that names no crew, record or
  scenario has the average of p over them. A task type with no data gets its group's distribution.
- An odds ratio is the average over task types in logs, weighted by errors times the attribute's
  variance. Attributes are centred within each cell, and numbers scaled by two standard deviations.
- Contexts stand in for missing records only if they outnumber task types and coefficients by 10.
  Levels are compared only if task types link them.
- A scenario's contexts stand in for unnamed steps only if their expected errors e have
  Σe²/Σe over a quarter.
- A spread conflicts with its prior if its median lies beyond that prior's 95% point.
- The sensitivity check halves and doubles all spreads, and moves the centre tenfold each way.
- R-hat and the effective sample sizes are ArviZ's, at their worst over the reported quantities and
  the spreads. A second try has twice the draws and smaller steps. A seed repeats exactly on one
  installation only.
"""
