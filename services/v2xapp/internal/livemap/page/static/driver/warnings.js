// The warnings that a driver holds, by the receiving rules of TS 103 831.

import { now } from "../config.js";
import { readDenm } from "../denm.js";
import { course, quadkeyOfTopic, tileOf, wrap } from "../geo.js";
import { touches } from "./tiles.js";

/** @import { Denm } from "../denm.js" */

/**
 * @typedef {Denm & {metres: number, bearing: number, side: "ahead" | "away" | "behind"}} Sighting
 * A warning as the driver sees it. It is "away" where there is no heading, and its metres are NaN without a position.
 */

const MAX_WARNINGS = 2000;
const URGENCY = { ahead: 0, away: 0, behind: 1 };

export class Warnings {
  /** @type {Map<string, Denm & {tile: string}>} Cancelled ones stay, so that a late copy is not taken for news. */
  #held = new Map();

  /**
   * @param {string} topic
   * @param {string} payload
   */
  receive(topic, payload) {
    let denm;
    try {
      denm = readDenm(JSON.parse(payload));
    } catch {
      // It is reported below.
    }
    if (!denm) {
      console.warn(`Ignored what is no DENM on ${topic}`);
      return;
    }
    if (denm.revision < (this.#held.get(denm.key)?.revision ?? 0)) return;
    this.#held.delete(denm.key);
    this.#held.set(denm.key, { ...denm, tile: quadkeyOfTopic(topic) });
    const [oldest] = this.#held.keys();
    if (this.#held.size > MAX_WARNINGS) this.#held.delete(oldest);
  }

  /**
   * Returns the live warnings, the most urgent first. One that the held tiles no
   * longer reach is left out, since its cancellation would not arrive.
   * @param {import("./position.js").Fix} fix
   * @param {string[]} tiles
   * @returns {Sighting[]}
   */
  around(fix, tiles) {
    /** @type {Sighting[]} */
    const sightings = [];
    for (const warning of this.#held.values()) {
      const { key, expiry, terminated, position, radius, tile } = warning;
      if (expiry <= now()) this.#held.delete(key);
      if (expiry <= now() || terminated) continue;
      if (!tiles.some((held) => tile.startsWith(held) || (position && touches(tileOf(held), position, radius)))) continue;
      const { metres, bearing } = position ? course(fix, position) : { metres: NaN, bearing: NaN };
      const off = Math.abs(wrap(bearing - (fix.heading ?? NaN)));
      const side = Number.isNaN(off) ? "away" : off < 90 ? "ahead" : "behind";
      sightings.push({ ...warning, metres, bearing, side });
    }
    return sightings.sort((a, b) => URGENCY[a.side] - URGENCY[b.side] || (a.metres || 0) - (b.metres || 0));
  }
}
