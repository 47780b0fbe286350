"""What a tag's neighbours imply of it: a regression on the few tags that predict it.

A relation has up to six neighbours, and up to three products of them, for a curve or a slope that
differs by mode. It is kept only if:

- on the latest third of each age, to which it was not fitted, it leaves under a quarter of the
  tag's variance, and each neighbour helps;
- the tags share many small moves or five large ones, which two random walks do not;
- once a day can be seen, it predicts better than the time of day does.

Unlike the expectations in the catalog, it is fitted for a group of tags at once, and its residual
is known only once every neighbour has reported. So `checks.relation` drives it.
"""
