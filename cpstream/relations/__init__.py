"""Relations between tags: finding them, holding tags to them, and naming the one at fault.

A relation has up to six neighbours, and up to three products of them, for a curve or a slope that
differs by mode. It is kept only if:

- on the latest third of each age, to which it was not fitted, it leaves under a quarter of the
  tag's variance, and each neighbour helps;
- the tags share many small moves or five large ones, which two random walks do not;
- once a day can be seen, it predicts better than the time of day does.

A sample counts for less the more its neighbours' interpolated values are in doubt. Each limit is
chosen to take a hundredth of the channel's budget if the residual is normal. Real residuals wander,
and their limits are widened for it.

A relation that is halfway to its limit sits out two surveys, so that less of a drift is learned.
While its alarm stands it is not refitted, and the others are surveyed without the blamed tag.
"""
