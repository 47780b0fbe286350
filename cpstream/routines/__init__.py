"""What is normal for a channel: learned from its long history, and expected of its samples.

Beside its last 640 samples, a channel keeps buckets (mean, least, greatest) at four widths: at
1 Hz, from 10 s to 2 h. A historian's straight lines are recognised, rounded ones too.

A flat line, and what a smooth day or week leaves over, go to the detectors. What other routines
leave over is seldom the steady noise that those assume, so it is held to limits of its own. On a
steady channel the widest of the moves' limits still stands guard, for short, large events that the
level detector has come to wait out.

Modes are grouped by least squares, not by the papers' models, whose windows are longer than a short
stay. A mode's alarm that ends by itself soon after the last one widens that kind of margin. Modes
that have been wrong, and no longer show in the history, are dropped.
"""
