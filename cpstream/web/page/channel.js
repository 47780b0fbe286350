// One channel: why it alarmed, its signal, its trend, its rules and its history.

import { fetchAlarm, why } from "./alarm.js";
import { alarmRow } from "./alarms.js";
import { chart } from "./chart.js";
import { find, get, nextParameter } from "./client.js";
import { byId, html, show } from "./dom.js";
import { amount, capital, count, duration, moment, reading, whatChanged, whatIsCovered, withUnit } from "./format.js";
import { Pager, alarmLink, badge, channelLink, empty, fact, historyTable, table } from "./parts.js";
import * as trend from "./trend.js";

const MOST_SAMPLES = 20000;
const MOST_READINGS = 2000;
const WITHOUT_ALARM = {
  learning: "Learning what is normal. It raises no alarm for a change until it has seen enough.",
  idle: "Its line is not running, so it is not being watched.",
  maintenance: "In maintenance: nothing is raised or learned.",
};

const eventPages = new Pager("past", "Newer", "Older");
let name = null;
/** The daemon keeps only the present evidence, so its course is noted here: [index, evidence]. */
let readings = [];

export function open(address) {
  name = address.get("channel");
  trend.open(name, Date.parse(address.get("around")));
  readings = [];
  eventPages.reset();
  show(byId("name"), name);
  for (const id of ["state", "standing", "facts", "chart", "rules", "past"]) show(byId(id));
}

/** Fetch what the view needs, and return the function that draws it. */
export async function load() {
  const [channel, latest, events] = await Promise.all([
    detail(name, Number(byId("span").value)),
    get("events", { channel: name, limit: 200 }),
    get("events", { channel: name, limit: 10, before: eventPages.cursor }),
  ]);
  const changes = channel ? changesIn(latest.events, channel.alarms) : [];
  const [drawTrend, ...accounts] = await Promise.all([
    channel?.last_time && trend.load(Date.parse(channel.last_time), changes),
    ...(channel?.alarms ?? []).map(({ id }) => fetchAlarm(id)),
  ]);
  return () => {
    for (const id of ["signal", "trend-card", "rules-card"]) byId(id).hidden = !channel;
    show(byId("state"), channel && badge(channel.state));
    show(byId("past"),
      historyTable(events.events, { named: false }),
      eventPages.controls(nextParameter(events, "before")));
    if (!channel) return show(byId("standing"), html("div", { class: "card" }, empty("There is no such channel.")));
    if (channel.evidence !== null && readings.at(-1)?.[0] !== channel.samples - 1) {
      readings = [...readings.slice(-MOST_READINGS), [channel.samples - 1, channel.evidence]];
    }
    show(byId("standing"), standing(channel, accounts));
    show(byId("rules"), rules(channel));
    drawTrend?.();
    show(byId("facts"), facts(channel));
    show(byId("chart"),
      channel.trace?.values.some((value) => value !== null)
        ? chart({ ...channel, varying: channel.learned?.length > 0 || channel.related?.length > 0 }, changes, readings, byId("chart").clientWidth)
        : empty("No samples to draw yet."));
  };
}

/** With no span chosen, enough samples to show a stretch before the oldest active alarm. */
async function detail(channelName, span) {
  const channel = await find("channel", { name: channelName, samples: span || 300 });
  if (!channel || span) return channel;
  const began = Math.min(channel.samples, ...channel.alarms.map((alarm) => alarm.began_index));
  const samples = channel.learned?.length ? MOST_SAMPLES : Math.min(MOST_SAMPLES, 2 * (channel.samples - began));
  return samples <= 300 ? channel : find("channel", { name: channelName, samples });
}

/** Each change once, oldest first, as its latest event tells it: a refit can move it. */
function changesIn(events, alarms) {
  const changes = new Map();
  const key = (event) => `${event.id} ${event.detected_index}`;
  for (const event of [...events].reverse()) {
    const begins = event.event === "raised" || event.reason === "further_change";
    if (begins || (changes.has(key(event)) && event.event === "updated")) changes.set(key(event), event);
  }
  const active = new Set(alarms.map((alarm) => alarm.id));
  const returns = new Map(events.filter(({ reason }) => reason === "returned").map((end) => [end.id, end.detected_index]));
  const told = new Set([...changes.values()].map((event) => event.id));
  return [...alarms.filter((alarm) => !told.has(alarm.id)), ...changes.values()]
    .map((event) => ({ ...event, active: active.has(event.id), returnedAt: returns.get(event.id) }));
}

function standing(channel, accounts) {
  const row = (alarm, at) =>
    alarmRow(alarm, { title: alarmLink(alarm.id, whatChanged(alarm)), more: html("div", {}, why(alarm, accounts[at]?.pictures.at(-1))) });
  return html("section", { class: "card", "aria-label": "Active alarms", tabindex: -1 },
    channel.alarms.length
      ? html("ul", {}, channel.alarms.map(row))
      : empty(WITHOUT_ALARM[channel.state] ?? "No active alarm."));
}

function dismissals({ dismissed = [], unit }) {
  const row = (alarm) => {
    const said = [`Dismissed ${moment(alarm.at)}`, alarm.by, alarm.note && `“${alarm.note}”`];
    return html("li", { class: "alarm-row", "data-key": alarm.id, tabindex: -1 },
      html("div", { class: "what" },
        html("div", {}, alarmLink(alarm.id, whatChanged(alarm)), alarm.holding && html("span", { class: "tag" }, "Holding one back now")),
        html("div", { class: "quiet" }, `${said.filter(Boolean).join(" · ")}. ${whatIsCovered(alarm, unit)}`)),
      html("div", { class: "actions" }, html("button", { "data-do": "undismiss", "data-id": alarm.id }, "Undo")));
  };
  return html("ul", {}, dismissed.map(row));
}

/** As they could be written in the config. */
function written(value) {
  if (Array.isArray(value)) return `[${value.map(written).join(", ")}]`;
  if (value && typeof value === "object") {
    return `{${Object.entries(value).map(([key, each]) => `${key}: ${written(each)}`).join(", ")}}`;
  }
  const seconds = Number(String(value).match(/^([\d.]+)s$/)?.[1]);
  const unit = seconds && [[86400, "d"], [3600, "h"], [60, "m"], [1, "s"]].find(([size]) => seconds % size === 0);
  return unit ? `${seconds / unit[0]}${unit[1]}` : String(value);
}

function rules(channel) {
  const row = ({ rule, match, settings }) =>
    html("tr", {},
      html("td", {}, rule === null ? "defaults" : [`rules[${rule}] `, html("code", {}, match)]),
      html("td", {}, html("code", {}, written(settings).slice(1, -1))));
  return [
    channel.rules.length
      ? table("rules", ["Rule; later ones win", "Sets"], channel.rules.map(row))
      : empty("No rule applies to it."),
    dismissals(channel),
    channel.false_alarm_every && html("p", { class: "foot" }, `It is allowed one false alarm in ${duration(channel.false_alarm_every)}.`),
  ];
}

function facts(channel) {
  const { baseline, noise, unit, evidence, threshold, exceedance_forecast: forecast } = channel;
  const learned = channel.learned?.join("; ");
  return html("dl", { class: "facts" },
    fact("Value", reading(channel)),
    learned ? fact("Learned", capital(learned)) : baseline !== null && fact("Baseline", withUnit(amount(baseline, noise), unit)),
    channel.related?.length > 0 &&
      fact("Expected from", channel.related.flatMap((it, at) => [at > 0 && ", ", channelLink(it)])),
    noise !== null && fact("Noise (σ)", withUnit(amount(noise, noise), unit)),
    evidence !== null && threshold !== null &&
      fact("Evidence / threshold", `${evidence.toFixed(1)} / ${threshold.toFixed(1)}`),
    forecast !== null && fact("Expected past the limit", `${amount(forecast, forecast)} an hour`),
    channel.spikes > 0 && fact("Spikes so far", count(channel.spikes)),
    fact("Kind", capital(channel.kind)),
    fact("Samples", count(channel.samples)),
    fact(`Last sample (${channel.clock} time)`, moment(channel.last_time)));
}
