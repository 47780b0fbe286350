// Numbers, times and events in words.

export const count = (number) => number.toLocaleString("en");
export const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const total = (counts) => Object.values(counts).reduce((sum, each) => sum + each, 0);

/** With enough digits to show a difference of `resolution`; without one, with up to six. */
export function amount(value, resolution) {
  if (value === null || value === undefined) return "–";
  const power = (number) => Math.floor(Math.log10(Math.abs(number)));
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(3);
  if (!resolution || (size === 0 && Math.abs(resolution) < 1e-4)) return String(size >= 1e5 ? Math.round(value) : Number(value.toPrecision(6)));
  return value.toFixed(Math.min(10, Math.max(0, 1 - power(resolution))));
}

/** A figure that can be of any size, such as evidence. */
export const roughly = (number) => (Math.abs(number) < 1000 ? number.toFixed(1) : count(Math.round(number)));

export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

/** A channel's last value, to the precision that its noise deserves. */
export const reading = (channel) =>
  withUnit(amount(channel.last_value, channel.kind === "level" && channel.noise), channel.unit);

let formats;
let siteZone;

/** The config's zone, or null for the browser's. */
export function useZone(name) {
  if (formats && name === siteZone) return;
  const format = (options) => new Intl.DateTimeFormat("en-GB", { ...options, timeZone: name ?? undefined });
  try {
    formats = {
      clock: format({ timeStyle: "medium" }),
      day: format({ day: "numeric", month: "short" }),
      year: format({ year: "numeric" }),
      offset: format({ timeZoneName: "longOffset" }),
    };
    siteZone = name;
  } catch { useZone(null); /* The browser does not know that zone. */ }
}
useZone(null);

export const zone = () => formats.clock.resolvedOptions().timeZone;
export const clock = (time) => formats.clock.format(time);

export function day(time) {
  const year = formats.year.format(time);
  return formats.day.format(time) + (year === formats.year.format(Date.now()) ? "" : ` ${year}`);
}

/** RFC 3339 text or milliseconds; the day is named unless it is today. */
export function moment(time) {
  const date = new Date(time ?? NaN);
  if (Number.isNaN(date.getTime())) return "–";
  return day(date) === day(Date.now()) ? clock(date) : `${day(date)} ${clock(date)}`;
}

export const stretch = (from, to) =>
  [from, to].map((time) => `${day(new Date(time))} ${clock(new Date(time))}`).join(" to ");

/** Milliseconds by which the zone is ahead of UTC at that time. */
export function zoneOffset(time) {
  const [, sign, hours, minutes] = formats.offset.format(time).match(/GMT([-+−])(\d+):(\d+)/) ?? [];
  return sign ? (sign === "+" ? 1 : -1) * (hours * 60 + Number(minutes)) * 60e3 : 0;
}

/** A form's date and time, for the daemon, which reads one without a zone in the config's. */
export const instant = (local) => (siteZone ? local : new Date(local).toISOString());

const UNITS = [[31557600, "year"], [86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]];

export function duration(seconds) {
  const [size, word] = UNITS.find(([each]) => seconds >= 0.97 * each) ?? UNITS.at(-1);
  return plural(Number((seconds / size).toPrecision(2)), word);
}

export function allowance({ false_alarms_a_day: daily, cluster }) {
  if (!daily) return "";
  const rate = daily >= 1.5 ? `about ${count(Math.round(daily))} false alarms a day` : `one false alarm in ${duration(86400 / daily)}`;
  return `The present settings allow ${rate}, on ${cluster ? "this worker’s" : "all"} channels together.`;
}

/** In place of the event's message, which repeats the channel's name and gives the time. */
export function whatChanged({ channel, message, change, direction, before, after }) {
  const words = message.slice(channel.length).match(/^ (.*?) \(since /s)?.[1];
  if (words) return capital(words);
  if (change === "stale") return "Stopped sending";
  if (change === "stuck") return after === null ? "Stuck" : `Stuck at ${amount(after)}`;
  const step = change !== "state" && before !== null && after !== null && after - before;
  // A small value keeps its own digits beside a large step.
  const figure = (value) => amount(value, step && value ? Math.min(Math.abs(step), Math.abs(value) / 10) : step);
  const verb = { up: "rose", down: "fell" }[direction] ?? "changed";
  return [
    change === "exceedance" ? "Rate of passing the limit" : capital(change),
    change === "state" ? "changed" : verb,
    before !== null && `from ${figure(before)}`,
    after !== null && `to ${figure(after)}`,
  ].filter(Boolean).join(" ");
}

/** The faults that a dismissal suppresses: those of its change and direction, within its sizes and its length. */
export function whatIsCovered({ change, detector, direction, after, covers, held_for: seconds }, unit) {
  const way = { up: "rise", down: "fall" }[direction] ?? "change";
  const frequent = change === "spike" && detector === "shiryaev";
  const fault = {
    level: `a ${way} of the level`,
    rate: `a ${way} of the rate`,
    spread: `a ${way} of the spread`,
    exceedance: `a ${way} of the rate of passing the limit`,
    relation: `a ${way} against its neighbours`,
    spike: frequent ? "a rise of the share of spikes" : "a spike",
    state: `the state ${amount(after)}`,
    stale: "a silence",
    stuck: "a stuck value",
    routine: "the same departure from its routine",
  }[change] ?? `a “${change}” alarm`;
  const figure = (value) => (frequent ? `${amount(100 * Math.min(value, 1), 100 * value)}%` : amount(value, (covers[1] - covers[0]) / 10));
  const measured = !frequent && change !== "exceedance" && unit;
  const sizes = covers ? ` to between ${figure(covers[0])} and ${withUnit(figure(covers[1]), measured)}` : "";
  const itself = covers && change !== "spike" ? ", and the dismissed fault for as long as it stays within that range" : "";
  return `Covers ${fault}${sizes} that lasts up to ${duration(seconds)}${itself}. Any other fault is raised.`;
}

const STEPS = {
  further_change: "Changed again",
  drift: "Drifting",
  eased: "Eased",
  confirmed: "Confirmed by refit",
  unconfirmed: "Not confirmed by refit",
  chatter: "Keeps returning",
};

export function whatHappened({ event, reason }) {
  if (event === "updated" && STEPS[reason]) return STEPS[reason];
  return capital(event) + (reason ? `: ${reason.replaceAll("_", " ")}` : "");
}
