// Chooses the view, keeps it fresh, and says plainly when it is not.

import * as alarm from "./alarm.js";
import { act } from "./alarms.js";
import * as channel from "./channel.js";
import { Failure, askToken, get, operator } from "./client.js";
import { ask, byId, html, show } from "./dom.js";
import { capital, count, moment, plural, total, useZone, zone } from "./format.js";
import * as maintenance from "./maintenance.js";
import * as overview from "./overview.js";
import { Pager, mark } from "./parts.js";
import * as review from "./review.js";
import * as trend from "./trend.js";

const REFRESH_MS = 2000;
/** By the key in the address: the view, and its element. */
const VIEWS = { channel: [channel, "channel"], alarm: [alarm, "alarm"], log: [review, "review"], report: [review, "review"] };

let view = overview;
let round = 0;
let timer;
let status = null;
let heardAt = null;
/** Why the last refresh failed, and a banner about the last action. */
let failure = null;
let remark = null;

/** A refresh supersedes any that is still under way. */
async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  try {
    const [fresh, draw] = await Promise.all([get("status"), view.load()]);
    if (mine !== round) return;
    useZone(fresh.timezone);
    draw(fresh);
    [status, heardAt, failure] = [fresh, Date.now(), null];
  } catch (error) {
    if (mine !== round) return;
    if (!(error instanceof Failure)) reportError(error);
    const newlyLocked = error.status === 401 && failure?.status !== 401;
    failure = error;
    if (newlyLocked) unlock();
  }
  timer = setTimeout(refresh, REFRESH_MS);
  drawFrame();
}

async function unlock() {
  if (!(await askToken())) return;
  failure = null;
  refresh();
}

function drawFrame() {
  const waiting = status?.alarms.unacknowledged;
  document.title = `${failure ? "NOT LIVE · " : waiting ? `(${waiting}) ` : ""}cpstream`;
  document.body.classList.toggle("lost", Boolean(failure));
  document.body.classList.toggle("read-only", status?.changes === "refused");
  show(byId("maintain-zone"), zone());
  show(byId("operator"), operator.get() || "Set name");
  show(byId("summary"), failure ? html("span", {}, "Not live") : status && summary());
  show(byId("banners"), banners().filter(Boolean).map(([kind, lead, ...rest]) =>
    html("p", { class: `banner ${kind}`, "data-key": lead }, mark(kind), html("b", {}, lead), " ", rest)));
}

function summary() {
  const { alarms, channels, broker } = status;
  return [
    alarms.unacknowledged > 0 &&
      html("a", { class: "calling", href: "#" }, mark("alarm"), `${count(alarms.unacknowledged)} unacknowledged`),
    html("span", {}, plural(total(alarms), "active alarm")),
    html("span", { class: "wide" }, plural(total(channels), "channel")),
    html("span", { class: "wide" }, broker.connected ? "Broker connected" : "Broker not connected"),
    html("span", {}, `Live ${moment(heardAt)}`),
  ];
}

/** Each is a severity, a lead, and what follows it. */
function banners() {
  const button = (action, label) => html("button", { "data-do": action }, label);
  const remarked = remark && [...remark, button("close", "Close")];
  if (failure?.status === 401) {
    return [["warning", "Locked.", "This daemon needs its token to show anything.", button("unlock", "Enter token")]];
  }
  if (failure) {
    const age = heardAt ? `What you see is from ${moment(heardAt)}. ` : "";
    const lead = failure.status === 0 ? "No contact with the daemon." : `${capital(failure.message)}.`;
    return [["critical", lead, `${age}Trying again.`], remarked];
  }
  if (!status) return [];
  const { unhealthy, unready, broker } = status;
  const lost = status.drops.find(({ reason }) => reason === "outbox_full");
  return [
    unhealthy && ["critical", "The daemon is making no progress.", capital(unhealthy)],
    broker.error
      ? ["critical", "No data is coming in.", capital(broker.error)]
      : unready && ["warning", "Not watching yet.", capital(unready)],
    lost && ["critical", "Events were deleted before they could be sent.", `${count(lost.count)} so far: ${lost.detail}.`],
    ...status.refused.map((it) => ["warning", `Not delivered to ${it.destination}.`,
      `${count(it.count)} kept, and tried again. ${it.channel}: ${it.cause}`]),
    !status.config_ok && ["warning", "The last reload was refused.", "The old configuration runs on; the log says why."],
    status.changes === "refused" && ["idle", "Read only.", "To act on alarms from here, start the daemon with a token."],
    ...maintenance.banners(status.maintenance),
    remarked,
  ];
}

/** These change only what is shown. Any other button acts on the daemon. */
const HANDLERS = {
  turn: ({ pager, way }) => Pager.all.get(pager).turn(way),
  filter: ({ state }) => overview.filter(state),
  expand: ({ incident }) => overview.toggleIncident(incident),
  close: () => { remark = null; },
  export: review.exportCsv,
  ...trend.HANDLERS,
  unlock,
  async identify() {
    const answer = await ask("identify", "", { name: operator.get() });
    if (answer) operator.set(answer.name.trim());
  },
};

async function press(button) {
  if (button.ariaDisabled === "true" || button.busy) return;
  // Where focus goes if the button is gone afterwards.
  const around = [button.closest("li"), button.closest("[tabindex]:not(li)"), document.querySelector("main:not([hidden]) h1")];
  const handler = HANDLERS[button.dataset.do];
  if (!handler) [button.busy, remark] = [true, null];
  try {
    const given = { ...button.dataset };
    if (handler) await handler(given);
    else remark = await (maintenance.HANDLERS[given.do] ?? act)(given);
  } catch (error) {
    remark = ["warning", "The action was not confirmed.", `${capital(error.message)}.`];
  }
  await refresh();
  button.busy = false;
  if (!button.isConnected && document.activeElement === document.body) {
    around.find((node) => node?.isConnected)?.focus({ preventScroll: true });
  }
}

function route() {
  const address = new URLSearchParams(location.hash.slice(1));
  const key = Object.keys(VIEWS).find((each) => address.has(each));
  const [chosen, id] = VIEWS[key] ?? [overview, "overview"];
  view = chosen;
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== id;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash.slice(1) === (key ?? "") ? "page" : null;
  byId("plan").dataset.match = address.get("channel") ?? "";
  view.open?.(address);
  refresh();
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-do]");
  if (button) press(button);
});
document.addEventListener("keydown", (event) => {
  if (event.target.closest("input, select, dialog") || event.ctrlKey || event.metaKey) return;
  if (event.key === "Escape" && view !== overview) location.hash = "";
  if (event.key === "/" && view === overview) {
    event.preventDefault();
    byId("search").focus();
  }
});
function refreshSoon() {
  clearTimeout(timer);
  round++;
  timer = setTimeout(refresh, 120);
}
byId("search").addEventListener("input", () => {
  overview.filter();
  refreshSoon();
});
byId("choice").addEventListener("input", () => {
  review.filter();
  refreshSoon();
});
byId("choice").addEventListener("submit", (event) => event.preventDefault());
byId("overlay").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await trend.overlay(event.target.elements.tag.value.trim());
    event.target.reset();
  } catch (error) {
    remark = ["warning", `${capital(error.message)}.`];
  }
  refresh();
});
trend.onChange(refreshSoon);
byId("span").addEventListener("change", refresh);
window.addEventListener("resize", refreshSoon);
document.addEventListener("visibilitychange", refreshSoon);
window.addEventListener("hashchange", () => {
  route();
  document.querySelector("main:not([hidden]) h1").focus();
});
route();
