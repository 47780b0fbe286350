"""Changes in the rate at which a series exceeds a limit.

Where this departs from the paper cited in docs/methods/nhpp.md:

- Its slips are mended. Equation 9 is minimised and has P, not ln P, as in 20. The penalty (7) is of
  each segment's length, and ln J is 0 without a change. Mutation probabilities are Algorithm 2's.
  In A.2.3 the prior's term in α has the same sign as the others.
- Parameters are fitted in every segment, where the paper holds them at one pair of values.
- Time is rescaled, because the Gamma priors suit about 1,100 days with one exceedance in three. For
  Weibull, a series is given no more than that length and no less than that rate. For the other
  intensities, which the paper does not run, time is in series lengths and the scale parameter in
  the series' exceedances. γ has the prior of α.
- The search has a local step. In each generation, dynamic programming picks the best subset of some
  candidate points. The search ends after 12 generations without gain.
"""
