// Decides which warnings concern the driver. This folder follows the Go package
// pkg/obu/internal/alert file for file. That has the reasons for each figure, and
// its tests run both on the same drives.

import { Hazard } from "./hazard.js";
import { HOLD_OFF, HOLD_POINTS, better, enter, hold, within } from "./match.js";
import { norm } from "./plane.js";
import { Trail } from "./trail.js";

/** @import { Warning } from "../warning.js" */

/**
 * @typedef {object} Alert
 * @property {"approaching" | "within"} state
 * @property {Warning} warning The one that the vehicle approaches or is in.
 * @property {number} metres Along the road, and 0 while within.
 * @property {Set<string>} keys Of all the event's warnings. It is the same object for as long as the alert lasts.
 */

/** @typedef {{keys: Set<string>, parts: Map<string, {warning: Warning, hazard: Hazard}>, alert?: Alert}} Event The DENMs that name each other. */

/** @param {Event} event */
const urgency = ({ alert }) => [undefined, "approaching", "within"].indexOf(alert?.state);

export class Table {
  #trail = new Trail();
  /** @type {Set<Event>} */
  #events = new Set();
  /** @type {Map<string, Event>} */
  #byKey = new Map();

  /** @param {import("./trail.js").Fix} fix */
  move(fix) {
    this.#trail.add(fix);
    for (const event of this.#events) this.#judge(event, true);
  }

  /** @param {Warning} warning A new or updated one. */
  put(warning) {
    /** @type {Event} */
    const event = this.#byKey.get(warning.key) ?? { keys: new Set(), parts: new Map() };
    this.#events.add(event);
    for (const link of [warning.key, ...warning.links]) {
      /** @type {Event} */
      const other = this.#byKey.get(link) ?? { keys: new Set([link]), parts: new Map() };
      if (other === event) continue;
      this.#events.delete(other);
      for (const key of other.keys) {
        this.#byKey.set(key, event);
        event.keys.add(key);
      }
      for (const [key, part] of other.parts) event.parts.set(key, part);
      if (urgency(other) > urgency(event)) event.alert = other.alert;
    }
    event.parts.delete(warning.key);
    event.parts.set(warning.key, { warning, hazard: new Hazard(warning) });
    this.#judge(event, false);
  }

  /** @param {string} key Of a warning that has ended. */
  remove(key) {
    const event = this.#byKey.get(key);
    if (!event?.parts.delete(key)) return;
    this.#judge(event, false);
    if (event.parts.size > 0) return;
    this.#events.delete(event);
    for (const link of event.keys) this.#byKey.delete(link);
  }

  /** The alerts, the nearest first. */
  active() {
    return [...this.#events].flatMap(({ alert }) => alert ?? []).sort((a, b) => a.metres - b.metres);
  }

  /**
   * @param {Event} event
   * @param {boolean} moved
   */
  #judge(event, moved) {
    const found = this.#find(event);
    const stays = event.alert?.state === "within" && (!moved || (found?.match.zone && found.match.toStart <= HOLD_OFF));
    if (!found) event.alert = undefined;
    else if (within(found.match) || stays) event.alert = { state: "within", warning: found.warning, metres: 0, keys: event.keys };
    else event.alert = { state: "approaching", warning: found.warning, metres: Math.max(found.match.toStart, 0), keys: event.keys };
  }

  /** @param {Event} event */
  #find({ parts, alert }) {
    /** @type {{match: import("./match.js").Match, warning: Warning} | undefined} */
    let found;
    for (let back = 0; back < (alert ? HOLD_POINTS : 1) && !found; back++) {
      for (const { warning, hazard } of parts.values()) {
        const latest = hazard.plane(this.#trail.latest);
        if (!alert && norm(latest) > hazard.reach + HOLD_OFF) continue;
        const poses = this.#trail.poses(hazard.plane);
        const match = back < poses.length && (alert ? hold(hazard, poses, latest, back) : enter(hazard, poses, latest));
        if (match && (!found || better(match, found.match))) found = { match, warning };
      }
    }
    return found;
  }
}
