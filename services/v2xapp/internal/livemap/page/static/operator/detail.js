// One event: what it says, its timeline, and what can be done about it.

import { causeName, signElement } from "../causes.js";
import { now } from "../config.js";
import { byId, element, setFacts, setText } from "../dom.js";
import { length, moment, plural, timeOfDay } from "../format.js";
import { RELEVANCE_METRES, course, destination } from "../geo.js";
import { cancelEvent, explain, get } from "./api.js";
import { projectLine } from "./area.js";
import { changeWords, particulars, trafficHeading } from "./hazard.js";

/** @import { Point, Position } from "../geo.js" */
/** @import { Entry, Hazard } from "./hazard.js" */

/**
 * @typedef {object} Parts
 * @property {import("./hazards.js").Hazards} hazards
 * @property {(hazard: Hazard) => void} edit
 * @property {() => void} close
 * @property {(news: string) => void} toast
 * @property {() => void} changed
 */

const MAX_ENTRIES = 50;
const SUPPRESSED_MINUTES = 10;
/** A moving hazard has many revisions a second, so its timeline is read at most this often, in milliseconds. */
const REREAD = 2000;

const confirmation = byId("confirm", HTMLDialogElement);

/** @param {Entry} entry */
const summary = (entry) => [
  causeName(entry.causeCode),
  ...particulars(entry).map((fact) => fact[2]),
  ...(entry.startsAt ? [`from ${moment(Date.parse(entry.startsAt), now())}`] : []),
  ...(entry.endsAt ? [`until ${moment(Date.parse(entry.endsAt), now())}`] : []),
];

/**
 * What an entry said, or for a change what was new in it.
 * @param {Entry} entry
 * @param {Entry | undefined} before
 */
function news(entry, before) {
  if (entry.suppressedUntil) return `Kept away until ${moment(Date.parse(entry.suppressedUntil), now())}`;
  if (!["created", "planned", "updated"].includes(entry.change)) return "";
  if (entry.change !== "updated" || !before) return summary(entry).join(" · ");
  const [was, is, metres] = [summary(before), summary(entry), course(before, entry).metres];
  const [added, dropped] = [is.filter((part) => !was.includes(part)), was.filter((part) => !is.includes(part))];
  const moved = metres >= 1 && `moved ${length(metres)}`;
  return [...added, dropped.length > 0 && `was ${dropped.join(", ")}`, moved, entry.note !== before.note && `note: ${entry.note ?? "none"}`].filter(Boolean).join(" · ");
}

export class Detail {
  /** @type {Hazard | undefined} */
  hazard;
  /** @type {Point[][]} */
  traces = [];
  /** @type {Hazard | undefined} The revision whose timeline and traces were asked for. */
  #read;
  #readAt = 0;
  /** @type {Set<string>} The keys of the hazards that are being ended. */
  #ending = new Set();
  #parts;

  /** @param {Parts} parts */
  constructor(parts) {
    this.#parts = parts;
    byId("back").addEventListener("click", parts.close);
    byId("edit").addEventListener("click", () => this.hazard && parts.edit(this.hazard));
    byId("dismiss").addEventListener("click", () => this.hazard && this.dismiss(this.hazard));
    byId("cancel").addEventListener("click", () => this.hazard && this.#confirm(this.hazard));
  }

  /** @param {Hazard | undefined} hazard */
  open(hazard) {
    [this.hazard, this.traces, this.#read, this.#readAt] = [hazard, [], undefined, -Infinity];
    byId("timeline").replaceChildren();
    setText(byId("timeline-note"), "");
    confirmation.close();
  }

  /** Follows the open hazard, which its sensor may update or cancel meanwhile. */
  show() {
    const old = this.hazard;
    if (!old) return;
    const hazard = old.state === "past" ? old : this.#parts.hazards.find(old.key);
    if (!hazard) {
      if (this.#ending.has(old.key)) return;
      this.#parts.close();
      this.#parts.toast(`${causeName(old.cause)} has ended`);
      return;
    }
    this.hazard = hazard;
    if (hazard !== this.#read && performance.now() > this.#readAt + REREAD) this.#load(hazard);
    this.#fill(hazard);
  }

  /** @param {Hazard} hazard */
  #fill(hazard) {
    const { report, state, ending } = hazard;
    const [title, stateName] = [causeName(hazard.cause), { live: "Live", planned: "Planned", past: "Past" }[state]];
    if (byId("detail-title").textContent !== title) byId("detail-sign").replaceChildren(signElement(hazard.cause, 40));
    setText(byId("detail-title"), title);
    byId("detail-state").replaceChildren(element("b", state, stateName), ending ? `${changeWords(ending)}, ${hazard.when()}` : hazard.when());
    setText(byId("detail-note"), report?.note ?? "");
    const radius = report?.zone || hazard.area?.shape === "circle" ? RELEVANCE_METRES[report?.relevanceDistance ?? -1] : undefined;
    const end = report?.endsAt ? Date.parse(report.endsAt) : hazard.expiry;
    setFacts(byId("detail-facts"), [
      ...(report ? particulars(report).map(([name, value]) => [name, value]) : []),
      ...(radius ? [["Warns from", length(hazard.area?.shape === "circle" ? hazard.area.radius : radius)]] : []),
      ...(hazard.since ? [[state === "planned" ? "Starts" : "Since", moment(hazard.since, now())]] : []),
      ...(ending ? [] : [["Ends", moment(end, now()) + (hazard.automatic && !report?.endsAt ? ", unless renewed" : "")]]),
      ["Source", hazard.origin],
      ...(report ? [["Id", report.id]] : []),
    ]);
    setFacts(byId("detail-technical"), [
      ["Action id", hazard.key.split(" ")[0]],
      ["Cause code", `${hazard.cause}/${report?.subCause ?? "?"}`],
      ...(state === "live" ? [["Sent to", plural(hazard.tiles.size, "tile")], ["DENMs", String(1 + (report?.parts?.length ?? 0))]] : []),
    ]);
    const heading = (report && trafficHeading(report)) ?? 0;
    const start = destination(hazard.position, heading + 180, 400);
    byId("approach", HTMLAnchorElement).href = `drive?at=${start.latitude.toFixed(6)},${start.longitude.toFixed(6)}&heading=${Math.round(heading)}&speed=30`;
    byId("approach").hidden = state !== "live";
    byId("detail-actions").hidden = state === "past" || !report;
    byId("edit").hidden = hazard.foreign;
    byId("dismiss").hidden = !hazard.automatic;
    setText(byId("cancel"), hazard.foreign ? "Remove" : state === "planned" ? "Cancel plan" : "Cancel warning");
  }

  /** @param {Hazard} hazard */
  async #load(hazard) {
    [this.#read, this.#readAt] = [hazard, performance.now()];
    const { report, ending } = hazard;
    if (!report || (hazard.foreign && !ending)) return setText(byId("timeline-note"), "Other stations’ changes are not recorded.");
    const { id, sensor } = report;
    const until = ending && new Date(Date.parse(ending.time) + 1).toISOString();
    // Only the route for one event has the traces that the road map added.
    const event = ending ? report : await get(`v1/events/${encodeURIComponent(id)}`, { sensor }).catch(() => report);
    const page = await get("v1/history", { id, sensor, until, order: "newest", limit: MAX_ENTRIES }).catch((error) => ({ entries: [], fault: explain(error) }));
    if (this.#read !== hazard) return;
    this.traces = [event.trace, ...(event.traces ?? [])].filter(Boolean).map((/** @type {Position[]} */ trace) => projectLine([hazard.position, ...trace]));
    byId("timeline").replaceChildren(...page.entries.map((/** @type {Entry} */ entry, /** @type {number} */ i) => {
      const time = Date.parse(entry.time);
      const stamp = element("time", "", moment(time, now()) + timeOfDay(time).slice(5));
      return element("li", "", stamp, element("strong", "", changeWords(entry)), element("p", "", news(entry, page.entries[i + 1])));
    }));
    setText(byId("timeline-note"), page.fault ?? (page.next ? "Earlier changes are in the CSV, under Past." : page.entries.length === 0 ? "Nothing is recorded." : ""));
    this.#parts.changed();
  }

  /** @param {Hazard} hazard */
  dismiss(hazard) {
    this.#end(hazard, `dismissed as a false alarm, and kept away for ${SUPPRESSED_MINUTES} minutes`, `${SUPPRESSED_MINUTES}m`);
  }

  /** @param {Hazard} hazard */
  #confirm(hazard) {
    const [name, verb] = [`“${causeName(hazard.cause)}” (${hazard.report?.id})`, byId("cancel").textContent];
    const effect = hazard.state === "planned" ? `${name} will not start.` : `Vehicles will be told that ${name} is over.`;
    setText(byId("confirm-title"), `${verb}?`);
    setText(byId("confirm-cancel"), verb);
    setText(byId("confirm-text"), effect + (hazard.automatic ? " If its source still reports it, it comes back; “False alarm” keeps it away." : ""));
    confirmation.returnValue = "";
    confirmation.onclose = () => confirmation.returnValue === "cancel" && this.#end(hazard, hazard.foreign ? "removed" : "cancelled");
    confirmation.showModal();
  }

  /**
   * @param {Hazard} hazard
   * @param {string} outcome
   * @param {string} [suppress]
   */
  async #end({ key, cause, report }, outcome, suppress) {
    const { hazards, toast, close } = this.#parts;
    if (!report || this.#ending.has(key) || !hazards.find(key)) return;
    this.#ending.add(key);
    byId("detail").ariaBusy = "true";
    try {
      const receipt = await (await cancelEvent(report, suppress)).json();
      if (this.hazard?.key === key) close();
      hazards.remove(key, Math.max(receipt.referenceTime, report.referenceTime + 1));
      toast(`${causeName(cause)} ${outcome}`);
    } catch (error) {
      toast(`Not confirmed: ${explain(error)}`);
    } finally {
      this.#ending.delete(key);
      byId("detail").ariaBusy = "false";
    }
  }
}
