"""Small charts as inline SVG. They stretch to the page's width, so their labels are HTML."""

from collections.abc import Callable, Iterable

import numpy as np

from cpstream.alarms.messages import numbers
from cpstream.base.arrays import Floats
from cpstream.offline.report.markup import Markup, tag

_WIDTH, _HEIGHT = 900, 200


def chart(
    rows: Floats, marks: Iterable[tuple[float, float]], when: Callable[[float], str]
) -> Markup | None:
    """`rows` are times, values and the band's two edges. A mark is a stretch of time."""
    rows = rows[:, np.isfinite(rows[1])]
    if not rows.size:
        return None
    rows = rows[:, np.argsort(rows[0], kind="stable")]
    first, last = rows[0, 0], rows[0, -1]
    known = rows[1:][np.isfinite(rows[1:])]
    low, high = float(known.min()), float(known.max())
    xs = _scaled(rows[0], first, last, _WIDTH)
    ys = _HEIGHT - _scaled(rows[1:], low, high, _HEIGHT)
    banded = np.isfinite(ys[1]) | np.isfinite(ys[2])
    ys[1:] = np.where(np.isfinite(ys[1:]), ys[1:], [[_HEIGHT], [0]])  # `direction` opens a side.
    edge = [*_thinned(xs[banded], ys[1, banded]), *_thinned(xs[banded], ys[2, banded])[::-1]]
    stretches = {tuple(_scaled(np.array(it), first, last, _WIDTH).tolist()) for it in marks}
    return _framed(
        [
            tag("polygon", kind="band", points=" ".join(edge)),
            *(
                tag("rect", kind="mark", x=left, width=max(right - left, 2), height=_HEIGHT)
                for left, right in sorted(stretches)
            ),
            tag("polyline", kind="signal", points=" ".join(_thinned(xs, ys[0]))),
        ],
        numbers(high, low),
        (when(first), when(last)),
    )


def bars(times: Floats, counts: Floats, span: Floats, when: Callable[[float], str]) -> Markup:
    """With a line at ten, above which a flood starts."""
    top = counts.max(initial=12)
    lefts, rights = (_scaled(times + it, span[0], span[1], _WIDTH) for it in (0, 600))
    heights, flood = _scaled(counts, 0, top, _HEIGHT), _HEIGHT * (1 - 10 / top)
    shapes = [
        tag("rect", kind="bar", x=min(x, _WIDTH - 2), y=_HEIGHT - h, width=max(to - x, 2), height=h)
        for x, to, h in sorted({*zip(lefts, rights, heights, strict=True)})
    ]
    limit = tag("line", kind="limit", x2=_WIDTH, y1=flood, y2=flood)
    return _framed([*shapes, limit], (f"{top:.0f}", "0"), (when(span[0]), when(span[1])))


def _framed(shapes: list[Markup], levels: Iterable[str], ends: Iterable[str]) -> Markup:
    box = f"0 -4 {_WIDTH} {_HEIGHT + 8}"
    return tag(
        "figure",
        tag("div", (tag("span", it) for it in levels), kind="levels"),
        tag("svg", shapes, viewBox=box, preserveAspectRatio="none", role="img"),
        tag("div", (tag("span", it) for it in ends), kind="ends"),
    )


def _scaled(values: Floats, low: float, high: float, size: int) -> Floats:
    share = (values / 2 - low / 2) / (high / 2 - low / 2) if high > low else values * 0 + 0.5
    return np.round(np.clip(share, 0, 1) * size)


def _thinned(xs: Floats, ys: Floats) -> list[str]:
    """At each x: the first, least, greatest and last, which draws the same line."""
    points: list[str] = []
    starts = np.flatnonzero(np.diff(xs, prepend=-1))
    for x, its in zip(xs[starts].tolist(), np.split(ys, starts[1:]), strict=False):
        kept = sorted({0, int(its.argmin()), int(its.argmax()), len(its) - 1})
        points += (f"{x:.0f},{its[at]:.0f}" for at in kept)
    return points
