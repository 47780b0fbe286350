// One alarm, active or long cleared, as it looked when it was raised.

import { alarmRow } from "./alarms.js";
import { chart } from "./chart.js";
import { find } from "./client.js";
import { byId, html, show } from "./dom.js";
import { capital, moment, plural, roughly, whatChanged, whatHappened } from "./format.js";
import { channelLink, empty, historyTable } from "./parts.js";

const MOST_EVENTS = 30;

let id = null;

export function open(address) {
  id = address.get("alarm");
  show(byId("alarm-name"), "Alarm");
  show(byId("account"));
}

export const fetchAlarm = (alarmId) => find(`alarms/${encodeURIComponent(alarmId)}`);

export async function load() {
  const found = await fetchAlarm(id);
  return () => {
    if (!found) return show(byId("account"), html("div", { class: "card" }, empty("No such alarm is kept.")));
    const { active, events, pictures } = found;
    const [latest] = events;
    const around = new URLSearchParams({ channel: latest.channel, around: latest.changed_at });
    const width = byId("account").clientWidth - 2;
    const drawn = pictures.map((picture) => pictureCard(picture, events, width)).filter(Boolean);
    show(byId("alarm-name"), channelLink(latest.channel));
    show(byId("account"),
      html("section", { class: "card", "aria-label": "Standing", tabindex: -1 },
        active
          ? html("ul", {}, alarmRow(active, { title: whatChanged(active), more: "" }))
          : html("p", { class: "empty" }, `${capital(latest.change)} alarm. ${whatHappened(latest)}, at ${moment(latest.at)}.`)),
      drawn.length ? drawn : html("div", { class: "card" }, empty(`${why(latest)} No picture of it is kept.`)),
      html("section", { class: "card" },
        html("div", { class: "heading" }, html("h2", {}, "History"),
          html("a", { class: "button", href: `#${around}` }, "Trend around that time")),
        historyTable(events.slice(0, MOST_EVENTS), { named: false, linked: false })));
  };
}

/** A change as its last event tells it, since a refit can move it. Events come newest first. */
function pictureCard(picture, events, width) {
  const first = events.find(({ sequence }) => sequence === picture.sequence);
  if (!first) return null;
  const change = events.find(({ event, detected_index: index }) =>
    ["raised", "updated"].includes(event) && index === first.detected_index);
  const then = { trace: { ...picture, segments: [] }, varying: true, baseline: null, threshold: null };
  return html("section", { class: "card picture", "data-key": picture.sequence },
    html("h2", {}, whatChanged(change)),
    html("p", { class: "prose" }, why(change, picture)),
    picture.values.some((value) => value !== null) && chart(then, [{ ...change, active: true }], [], width));
}

/** Only what was known when the alarm was raised goes into this: the event, and its picture. */
export function why(alarm, picture) {
  if (alarm.change === "stale") {
    return `Its last sample is from ${moment(alarm.changed_at)}. By ${moment(alarm.detected_at)} the silence was too long.`;
  }
  if (alarm.change === "spike" && alarm.detector === "spike") {
    return `At ${moment(alarm.changed_at)} it read far beyond everything that it had shown, and came back. This alarm clears by itself.`;
  }
  const { before, after, log_bayes_factor: evidence, log_threshold: threshold } = alarm;
  const [from, to] = (alarm.changed_interval ?? []).map((index) => picture?.times[index - picture.first_index]);
  const span = from && to && moment(from * 1000) !== moment(to * 1000);
  const delay = alarm.detected_index - alarm.changed_index;
  const sized = alarm.change === "level" && picture?.noise && before !== null && after !== null;
  return [
    alarm.began_index < alarm.changed_index ? "It has changed more than once, most recently" : "It changed",
    ` at ${moment(alarm.changed_at)}`,
    span && ` (between ${moment(from * 1000)} and ${moment(to * 1000)})`,
    sized && `, by ${roughly(Math.abs(after - before) / picture.noise)} times the noise of that time`,
    `. The ${alarm.detector} detector decided `,
    delay > 0 ? `${plural(delay, "sample")} later` : `at ${moment(alarm.detected_at)}`,
    evidence !== null && `, on evidence of ${roughly(evidence)}`,
    evidence !== null && threshold !== null && ` against a threshold of ${threshold.toFixed(1)}`,
    ".",
  ].filter(Boolean).join("");
}
