"""Bayesian model selection with non-local priors (Jiang and Yin).

As `published`, the priors are `inverse_moment` (q = ν = 2, s = 6), `moment` (v = 2) and `local`
(ω = 1). The inverse-moment density takes |µ|, since as printed it is negative for a fall. A
window's mean divides by its length.

Where the default departs from the paper:

- Each pair of segments has its own variance, as Student's t, where the paper has ½. Where values
  repeat, the noise is at least half the rounding step. That allows any unit, noise that changes
  with the level, and coarse sensors.
- Plant data wanders, so the noise is not taken as independent: AR(1) generalised least squares,
  widened by the long-run variance of an AR(8) or ARMA(1,1) fit to what is left.
- The window cannot absorb spikes: one of 35σ moves the mean of 12 samples by 3σ. Hampel's filter
  pulls back values beyond 3 local deviations from a running median, and drops those beyond 6. The
  jump at a change counts as Student's t.
- Readings sent up to 20 times count once, as from an analyser. A long stuck stretch, as from a dead
  sensor, counts by its ends.
- Windows of 5, 10, 20, … samples replace the one, for short large steps and long small ones.
- The prior is an equal mixture of moment priors with scales 0.25σ, 1σ and 4σ: still non-local, in
  closed form, and open to 0.5σ. The inverse moment excludes steps below about 1.7σ.
- A change needs a Bayes factor of n (at least 100) and not 1, since it could have been anywhere. An
  excursion pays for both its ends.
- A false candidate shortens its neighbours' segments, so one pass is not enough. The weakest go
  first; the rest are moved to their likeliest place, and the noise is fitted again.
- With `counts`, for rare events, the kernel is Poisson deviance over the observed dispersion.

Steps and autocorrelation can each pass for the other. Sets of changes are therefore compared by
penalised likelihood, each with the noise that it leaves.
"""
