// An alarm's row, and what an operator can do to it.

import { command, get, nextParameter } from "./client.js";
import { ask, html } from "./dom.js";
import { capital, moment, plural, whatChanged } from "./format.js";
import { alarmLink, channelLink, mark } from "./parts.js";

const LABELS = { ack: "Acknowledge", shelve: "Shelve", unshelve: "Unshelve", accept: "Accept", dismiss: "Dismiss" };
const OFFERED = {
  unacknowledged: ["ack", "shelve", "accept", "dismiss"],
  acknowledged: ["shelve", "accept", "dismiss"],
  shelved: ["unshelve", "accept", "dismiss"],
};
const AT_ONCE = 4;

/** Beside a button that acknowledges at once, one that first asks for a note. */
export function withNote(button) {
  const { subject, id, incident } = button.dataset;
  return html("span", { class: "split", "data-key": "ack" }, button,
    html("button", {
      class: button.className, "aria-label": `Add a note and acknowledge ${subject}`, title: "Acknowledge with a note",
      "data-do": "ack", "data-noted": true, "data-subject": subject, "data-id": id, "data-incident": incident,
    }, mark("note")));
}

/** `title` heads the row; `tag` and `more` add to it. */
export function alarmRow(alarm, { title = channelLink(alarm.channel), tag, more } = {}) {
  const subject = `${alarm.channel}: ${whatChanged(alarm)}`;
  const button = (action) =>
    html("button", {
      class: action === "ack" && "primary", "aria-label": `${LABELS[action]} ${subject}`,
      "data-key": action, "data-do": action, "data-id": alarm.id, "data-subject": subject,
    }, LABELS[action]);
  const offered = (action) => (action === "ack" ? withNote(button(action)) : button(action));
  const notes = [
    capital(alarm.severity),
    alarm.state === "shelved" ? `shelved until ${moment(alarm.shelved_until)}` : alarm.state,
    `since ${moment(alarm.began_at)}`,
    alarm.returns > 0 && `has returned ${plural(alarm.returns, "time")}, held until it settles`,
    alarm.confirmed !== null && (alarm.confirmed ? "confirmed" : "not confirmed"),
  ];
  return html("li",
    { class: `alarm-row ${alarm.severity} is-${alarm.state}`, "data-key": alarm.id, tabindex: -1 },
    mark(alarm.state === "shelved" ? "shelved" : alarm.severity),
    html("div", { class: "what" },
      html("div", { class: "lead" }, title, tag && html("span", { class: "tag" }, tag)),
      more ?? html("div", {}, alarmLink(alarm.id, whatChanged(alarm))),
      html("div", { class: "quiet" }, notes.filter(Boolean).join(" · "))),
    html("div", { class: "actions" }, OFFERED[alarm.state].map(offered)));
}

/** Carry out a button's action, on its alarm or on every alarm of its incident that can take it.
 *  Returns a remark for the operator, if there is one. */
export async function act({ do: action, id, incident, subject, noted }) {
  const ids = incident ? await offeredIn(incident, action) : [id];
  let details = {};
  if (["shelve", "accept", "dismiss"].includes(action) || noted !== undefined) {
    details = await ask(action, incident ? `${subject}: ${plural(ids.length, "alarm")}` : subject);
    if (!details) return null;
    details.note ||= null;
  }
  const send = (each) =>
    command(each, action, details).catch((failure) => {
      if (!incident || failure.status !== 404) throw failure;
    });
  // The first goes alone, so that the token is asked for once.
  for (let size = 1; ids.length; size = AT_ONCE) await Promise.all(ids.splice(0, size).map(send));
  const undo = html("button", { "data-do": "undismiss", "data-id": id }, "Undo");
  return action === "dismiss" && ["idle", "Dismissed as false.", subject, undo];
}

async function offeredIn(incident, action) {
  const ids = [];
  for (let offset = 0; offset !== null; ) {
    const reply = await get("alarms", { incident, offset });
    for (const alarm of reply.alarms) if (OFFERED[alarm.state].includes(action)) ids.push(alarm.id);
    offset = nextParameter(reply, "offset");
  }
  return ids;
}
