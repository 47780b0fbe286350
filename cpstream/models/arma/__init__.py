"""An unknown number of changes in the mean of autocorrelated noise: the segmented ARMA model.

Where the default departs from Sadia, Boyd and Keith (2018), and `published` does not:

- How abruptly the series moves to a new level is learned. In the paper it creeps at the pace of ψ,
  so with a large ψ a plain step would need two changes.
- The noise is stationary from the first sample. Started from rest, the first samples would look
  like a change.
- Innovations are Student's t, with a variance for each block of about 32 samples, as far as the
  data call for them. Else kicks and noisy stretches would be explained by changes.
- The rate of changes φ is Beta(0.25, 3n). Under the paper's uniform prior, autocorrelated noise
  would pass for many short segments.
- The prior of σ² has the scale of the differences. With the series' scale, large steps would
  inflate the noise.
- Held readings count once, and coarse ones get noise of 0.4 of their step. Repeats would pass for
  noiseless segments.

Where both depart from it:

- Outliers are removed automatically, where the paper removes them by hand.
- A move draws the position from its full conditional with the levels integrated out, where the
  paper proposes both from the prior. It includes the effect on all later residuals, which equations
  10 to 13 omit.
- The factor 1 / T(K) is left out. The chain is read once a cycle, and the factor would tilt those
  draws towards few segments.
- AR(1) or MA(1) cannot win if the ARMA fit's 98% interval for the missing coefficient excludes
  zero. DIC_V charges little for a change, and could prefer many of them to the right noise.
- Probability is summed over a neighbourhood, and steps the same way within 3 samples count as one.
"""
