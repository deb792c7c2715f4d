// The warnings that a driver holds, by the receiving rules of TS 103 831, and which of them concern the driver.

import { now } from "../config.js";
import { course, quadkeyOfTopic, tileOf, wrap } from "../geo.js";
import { Table } from "./rule/table.js";
import { touches } from "./tiles.js";
import { readWarning } from "./warning.js";

/** @import { Fix } from "./position.js" */
/** @import { Warning } from "./warning.js" */

/**
 * @typedef {Warning & {metres: number, side: "within" | "ahead" | "away" | "behind", alerted: boolean, event: object | string}} Sighting
 * A warning as the driver sees it. One that alerts is "within" or "ahead", and its metres are along the road.
 * Those of another are a straight line, or NaN without a position. Linked warnings that alert have the same event.
 */

const MAX_WARNINGS = 2000;

export class Warnings {
  /** @type {Map<string, Warning & {tile: string}>} Cancelled ones stay, so that a late copy is not taken for news. */
  #held = new Map();
  #table = new Table();
  /** @type {Fix | undefined} */
  #fix;

  /**
   * @param {string} topic
   * @param {string} payload
   */
  receive(topic, payload) {
    let warning;
    try {
      warning = readWarning(JSON.parse(payload));
    } catch {
      // It is reported below.
    }
    if (!warning) {
      console.warn(`Ignored what is no DENM on ${topic}`);
      return;
    }
    if (warning.revision < (this.#held.get(warning.key)?.revision ?? 0)) return;
    this.#held.delete(warning.key);
    this.#held.set(warning.key, { ...warning, tile: quadkeyOfTopic(topic) });
    if (warning.terminated) this.#table.remove(warning.key);
    else this.#table.put(warning);
    const [oldest] = this.#held.keys();
    if (this.#held.size > MAX_WARNINGS) this.#forget(oldest);
  }

  /** Forgets where the driver has been. */
  restart() {
    [this.#table, this.#fix] = [new Table(), undefined];
    for (const warning of this.#held.values()) if (!warning.terminated) this.#table.put(warning);
  }

  /** @param {string} key */
  #forget(key) {
    this.#held.delete(key);
    this.#table.remove(key);
  }

  /**
   * Returns the live warnings: first one for each alert, then the rest, each the nearest first. One of the rest
   * that the held tiles no longer reach is left out, since its cancellation would not arrive.
   * @param {Fix} fix
   * @param {string[]} tiles
   * @returns {Sighting[]}
   */
  around(fix, tiles) {
    for (const { key, expiry } of this.#held.values()) if (expiry <= now()) this.#forget(key);
    if (fix !== this.#fix) this.#table.move((this.#fix = fix));
    const alerts = this.#table.active();
    /** @type {Sighting[]} */
    const rest = [];
    for (const warning of this.#held.values()) {
      const { key, terminated, position, zone, radius, tile } = warning;
      const alert = alerts.find(({ keys }) => keys.has(key));
      if (terminated || alert?.warning.key === key) continue;
      const points = position ? [position, ...zone] : [];
      if (!alert && !tiles.some((held) => tile.startsWith(held) || points.some((point) => touches(tileOf(held), point, radius)))) continue;
      const [{ metres, bearing } = { metres: NaN, bearing: NaN }] = points.map((point) => course(fix, point)).sort((a, b) => a.metres - b.metres);
      const side = Math.abs(wrap(bearing - (fix.heading ?? NaN))) >= 90 ? "behind" : "away";
      rest.push({ ...warning, metres, side, alerted: alert !== undefined, event: alert?.keys ?? [key, ...warning.links].sort()[0] });
    }
    /** @type {Sighting[]} */
    const first = alerts.map(({ warning, state, metres, keys }) => ({ ...warning, metres, side: state === "within" ? "within" : "ahead", alerted: true, event: keys }));
    return [...first, ...rest.sort((a, b) => (a.metres || 0) - (b.metres || 0))];
  }
}
