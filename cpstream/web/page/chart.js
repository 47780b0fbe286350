// Sparklines and the channel's chart. Samples are evenly spaced, as the detectors count them.

import { html, svg } from "./dom.js";
import { amount, moment, roughly } from "./format.js";

const SIGNAL = { top: 26, bottom: 306 };
const EVIDENCE = { top: 362, bottom: 442 };

export function scale(low, high, from, to) {
  const share = (value) => (high > low ? (value / 2 - low / 2) / (high / 2 - low / 2) : 0.5);
  return (value) => Math.round((from + share(value) * (to - from)) * 10) / 10;
}

export function extent(values) {
  const known = values.filter(Number.isFinite);
  return [Math.min(...known), Math.max(...known)];
}

/** Path data through [x, y] points, broken where a point is null. */
export const through = (points) =>
  points.map((point, at) => (point ? `${points[at - 1] ? "L" : `M${point}L`}${point}` : "")).join("");

/** Faint samples under the means of short runs, so that steady noise looks calm and a step stands out. */
export function sparkline(values) {
  const x = scale(0, values.length - 1, 1, 119);
  const y = scale(...extent(values), 23, 1);
  const run = Math.ceil(values.length / 34);
  const means = [];
  for (let start = 0; start < values.length; start += run) {
    const known = values.slice(start, start + run).filter((value) => value !== null);
    const mean = known.reduce((sum, value) => sum + value / known.length, 0);
    means.push(known.length > 0 && [x(start + (known.length - 1) / 2), y(mean)]);
  }
  return svg("svg", { class: "spark", viewBox: "0 0 120 24", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { class: "raw", d: through(values.map((value, at) => value !== null && [x(at), y(value)])) }),
    svg("path", { d: through(means) }));
}

/** About five round values in a range, with their labels. */
export function ticks(low, high) {
  const rough = (high - low) / 7;
  if (!(rough > 0 && Number.isFinite(rough))) return [[low, amount(low)]];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  return Array.from({ length: 8 }, (_, at) => (Math.ceil(low / step) + at) * step)
    .filter((value) => value <= high)
    .map((value) => [value, amount(value, step * 10)]);
}

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
export const box = (kind, x1, y1, x2, y2) =>
  svg("rect", { class: kind, x: x1, y: y1, width: Math.max(0, x2 - x1), height: Math.max(0, y2 - y1) });
export const label = (kind, x, y, text) => svg("text", { class: kind, x, y }, text);
const moves = (change) => ["level", "rate"].includes(change.change) && change.before !== null;

/** `changes` are events, oldest first; `readings` are [index, evidence].
 *  The band is the trace's own, which the checks use. A `varying` channel has no one baseline. */
export function chart(channel, changes, readings, width) {
  const { trace, varying } = channel;
  const baseline = channel.state === "learning" || varying ? null : channel.baseline;
  const first = trace.first_index;
  const last = first + trace.values.length - 1;
  const seen = changes.filter((change) => change.detected_index >= first && change.changed_index <= last + 1);
  const departures = changes.filter((change) => change.active && moves(change));
  const former = departures.length && !varying ? departures[0].before : null;
  const banded = [...(trace.low ?? []), ...(trace.high ?? [])].some(Number.isFinite);
  const [least, most] = withBand(extent([...trace.values, baseline, former]), trace);
  const margin = (most - least) * 0.06;
  const levels = ticks(least - margin, most + margin);
  const left = 24 + 7 * Math.max(4, ...levels.map(([, text]) => text.length));
  const right = width - 20;
  const place = scale(first, last, left, right);
  const x = (index) => place(Math.min(last, Math.max(first, index)));
  const y = scale(least - margin, most + margin, SIGNAL.bottom, SIGNAL.top);
  const since = x(Math.max(first, ...changes.filter(moves).map((change) => change.returnedAt ?? change.changed_index)));
  const segments = trace.segments.filter((segment) => segment.stop > first);
  const weighed = channel.threshold !== null || seen.some((change) => change.log_threshold !== null);

  const picture = svg("svg",
    {
      class: "chart", width, height: weighed ? EVIDENCE.bottom + 12 : SIGNAL.bottom + 30, role: "img",
      "aria-label": `${trace.values.length} samples, with ${seen.length} changes marked`,
    },
    levels.map(([value, text]) => [
      line("grid", left, y(value), right, y(value)),
      label("end", left - 8, y(value) + 4, text),
    ]),
    timeAxis(trace, x, right - left),
    banded && svg("path", { class: "band", d: between(trace, (at) => x(first + at), y) }),
    changeMarks(seen, x, right),
    svg("path", {
      class: "signal",
      d: through(trace.values.map((value, at) => value !== null && [x(first + at), y(value)])),
    }),
    svg("svg", { y: SIGNAL.top, width, height: SIGNAL.bottom - SIGNAL.top },
      svg("g", { transform: `translate(0 ${-SIGNAL.top})` },
        segments.map(({ start, stop, mean }) => line("segment", x(start), y(mean), x(stop), y(mean))))),
    former !== null && line("former", left, y(former), right, y(former)),
    baseline !== null && line("baseline", since, y(baseline), right, y(baseline)),
    weighed && evidencePanel(channel, seen, readings.filter(([index]) => index >= first), x, left, right));

  return [picture, legend([
    ["signal", channel.kind === "counter" ? "Increments" : "Signal"],
    baseline !== null && ["baseline", "Baseline"],
    banded && ["", "Expected", "band"],
    former !== null && ["former", "Level before the alarm"],
    seen.length > 0 && ["change", "Change, with its interval", "interval"],
    segments.length > 0 && ["segment", `Segments of the last refit (${trace.refit_model})`],
  ])];
}

/** The range to draw. It reaches the band, but cuts off one so wide that it would flatten the signal. */
function withBand(range, { low = [], high = [] }) {
  const [[lowest, highestLow], [lowestHigh, highest]] = [low, high].map(extent);
  const [least, most] = [Math.min(range[0], lowestHigh), Math.max(range[1], highestLow)];
  const room = (most - least) / 2 || Infinity;
  return [Math.min(least, Math.max(lowest, least - room)), Math.max(most, Math.min(highest, most + room))];
}

/** A side without an edge, as under `direction`, reaches to the end of the panel. */
function between({ low, high }, x, y) {
  const within = (value) => Math.min(SIGNAL.bottom, Math.max(SIGNAL.top, y(value)));
  const edge = (values, open) =>
    values.flatMap((value, at) => (low[at] === null && high[at] === null ? [] : [[x(at), value === null ? open : within(value)]]));
  const outline = through([...edge(high, SIGNAL.top), ...edge(low, SIGNAL.bottom).reverse()]);
  return outline && `${outline}Z`;
}

function timeAxis({ first_index: first, times }, x, length) {
  const texts = (at) => moment(times[at] * 1000);
  const fitting = Math.max(1, Math.floor(length / (texts(0).length * 7 + 70)));
  const places = new Set(Array.from({ length: fitting + 1 }, (_, at) => Math.round((at * (times.length - 1)) / fitting)));
  return [...places].map((at) => [
    line("tick", x(first + at), SIGNAL.bottom, x(first + at), SIGNAL.bottom + 5),
    label(at === 0 ? "start" : at === times.length - 1 ? "end" : "middle", x(first + at), SIGNAL.bottom + 19, texts(at)),
  ]);
}

/** A label is left out where it would run into a later one. */
function changeMarks(changes, x, right) {
  let free = right;
  return [...changes].sort((one, other) => other.changed_index - one.changed_index).map((change) => {
    const at = x(change.changed_index);
    const [from, to] = (change.changed_interval ?? [change.changed_index, change.changed_index]).map(x);
    const text = `${{ up: "↑ ", down: "↓ " }[change.direction] ?? ""}${change.change} ${moment(change.changed_at)}`;
    const half = text.length * 3.6;
    const middle = Math.max(half, Math.min(at, right - half));
    const fits = middle + half <= free;
    if (fits) free = middle - half - 6;
    return svg("g", { class: change.active ? `active ${change.severity}` : "past" },
      box("interval", from - 2, SIGNAL.top, to + 2, SIGNAL.bottom),
      line("change", at, SIGNAL.top - 4, at, SIGNAL.bottom),
      fits && label("middle flag", middle, SIGNAL.top - 9, text));
  });
}

/** Evidence far past the threshold is drawn at the top, with its true figure beside it. */
function evidencePanel(channel, changes, readings, x, left, right) {
  const decisions = changes.filter((change) => change.log_bayes_factor !== null);
  const threshold = channel.threshold ?? changes.findLast((change) => change.log_threshold !== null).log_threshold;
  const top = Math.max(1, threshold) * 1.6;
  const place = scale(0, top, EVIDENCE.bottom, EVIDENCE.top);
  const y = (evidence) => place(Math.min(top, Math.max(0, evidence)));
  const now = readings.at(-1);
  return [
    label("start caption", left, EVIDENCE.top - 10, "Evidence for a change (log Bayes factor)"),
    line("grid", left, y(0), right, y(0)),
    label("end", left - 8, y(0) + 4, "0"),
    line("threshold", left, y(threshold), right, y(threshold)),
    label("end", left - 8, y(threshold) + 4, threshold.toFixed(1)),
    label("start", left + 4, y(threshold) - 5, "threshold"),
    svg("path", { class: "signal", d: through(readings.map(([index, evidence]) => [x(index), y(evidence)])) }),
    now && svg("circle", { class: "now", cx: x(now[0]), cy: y(now[1]), r: 3 }),
    decisions.map(({ detected_index: index, log_bayes_factor: evidence, active, severity }) =>
      svg("g", { class: active ? `active ${severity}` : "past" },
        line("change", x(index), y(0), x(index), y(evidence)),
        svg("circle", { class: "decision", cx: x(index), cy: y(evidence), r: 4.5 }),
        label("end flag", x(index) - 9, y(evidence) + 6, roughly(evidence)))),
  ];
}

function legend(entries) {
  const sample = (kind, area) =>
    svg("svg", { class: "chart", width: 28, height: 14, "aria-hidden": "true" },
      kind === "change"
        ? [box(area, 8, 0, 20, 14), line(kind, 14, 0, 14, 14)]
        : [area && box(area, 0, 0, 28, 14), line(kind, 0, 7, 28, 7)]);
  return html("ul", { class: "legend" },
    entries.filter(Boolean).map(([kind, text, area]) => html("li", {}, sample(kind, area), text)));
}
