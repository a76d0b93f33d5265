"""`hurex update`: a generic prior and a plant's evidence, by quadrature. Start with `api`.

The finer rules, which the manual leaves out:

- With one generic plant the spread counts twice, since that plant is not the fleet either. With
  several, one spread for all cells is integrated out under a half-normal(1) prior.
- `hep`'s design effect would not serve here: with two unlike crews it can exceed 200, and more
  errors would then leave the prior standing.
- If the generic store names this plant, that plant is left out of the prior. A lognormal prior is
  cut off at 1, with a notice if that lowers its mean by over 2%.
"""
