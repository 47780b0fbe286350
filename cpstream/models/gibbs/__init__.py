"""A known number of changes in the mean, by Gibbs or Metropolis-within-Gibbs sampling.

Where this departs from Chen (2021):

- The noise's spread is estimated from the least-squares segmentation, where the report has
  variance 1. Results must not depend on the unit.
- The means' prior has the series' mean and variance, and at least the noise's variance. Under the
  report's N(m, 1), large steps would be shrunk.
- Equation 2 divides by the segment's length plus the prior's weight. With the length alone it is
  not the posterior mean.
- A forward pass and a backward draw replace the enumeration of all configurations, and a like
  recursion gives the exact posterior in O(n²k), or O(n) for one change. The distributions are the
  same, without the exponential cost.
- Besides moving all changes at once, it moves one, near or far, with the means integrated out.
  Uniform proposals are seldom accepted, and Gibbs can stay in a wrong mode.
- A chain starts near the least-squares segmentation and not at random, so burn-in need not be
  judged by eye.
"""
