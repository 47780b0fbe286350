// Starting and ending maintenance, and the banners that keep it in sight.

import { post } from "./client.js";
import { ask, html } from "./dom.js";
import { instant, moment, plural } from "./format.js";

const FIRST = 3;

let showsAll = false;

export const HANDLERS = {
  /** Returns a remark for the operator, if there is one. */
  async maintain({ match = "" }) {
    const asked = await ask("maintain", "", { match });
    if (!asked) return null;
    const at = asked.at ? instant(asked.at) : null;
    const { channels, nearest } = await post("maintenance", { ...asked, at, note: asked.note || null });
    const hint = nearest ? `The nearest name is ${nearest}.` : "";
    return channels === 0 && ["warning", `“${asked.match}” fits no channel so far.`, hint];
  },
  async unmaintain({ id }) {
    await post(`maintenance/${id}/end`);
  },
  windows() { showsAll = !showsAll; },
};

export function banners(windows) {
  const shown = (showsAll ? windows : windows.slice(0, FIRST)).map(({ id, match, state, by, note, ...window }) => [
    "maintenance",
    `${state === "active" ? "In maintenance" : "Maintenance planned"}: ${match}`,
    [
      `${state === "active" ? "" : `from ${moment(window.starts_at)} `}until ${moment(window.ends_at)}`,
      by, note && `“${note}”`,
    ].filter(Boolean).join(" · "),
    html("button", { class: "acts", "data-do": "unmaintain", "data-id": id }, state === "active" ? "End now" : "Call off"),
  ]);
  const toggle = html("button", { "data-do": "windows" }, showsAll ? "Show fewer" : "Show all");
  return [...shown, windows.length > FIRST && ["maintenance", `${plural(windows.length, "maintenance window")} in all.`, toggle]];
}
