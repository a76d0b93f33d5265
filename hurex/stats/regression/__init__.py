"""`hurex fit`: stepwise logistic regression. Start with `models`.

The finer rules, which the manual leaves out:

- BIC has the Bernoulli likelihood, with n the opportunities and k the design's rank. It is always
  the maximum-likelihood one. Within 1E-6, removals win a tie, then the catalogue's order.
- A category enters whole, with up to 500 levels. The reference is a flag's false, or else the
  commonest level. A number with blanks gets an indicator, and is centred on its median.
- Separation is decided by linear programming. Beyond 60 coefficients, Firth's intervals are Wald's.
- Clusters only ever widen an interval. They are crews, or records with under four crews; two or
  three crews add their variance by moments, and so does a level that lies in one cluster. An effect
  with over 75% of its information between crews, scenarios or steps is judged on their number.
  Any effect gets at least CR2's interval over scenarios or steps, if that has 3 degrees of freedom.
- Up to 20 groups are held out one at a time, and more in 10 folds. A level that a fold has not seen
  is predicted as the reference. The data cannot validate with under four groups, or if a model
  fails while half of the errors are in such levels.
- A term within scenarios is also confirmed if it predicts better once each held-out scenario's
  total is given. Selection shares come from 50 bootstrap samples of the groups. With few errors the
  calibration slope is biased downwards.
"""
