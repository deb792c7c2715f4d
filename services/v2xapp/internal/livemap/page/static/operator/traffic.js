// The stations of the local dynamic map, and which of them are warned.

import { project, quadkey, tileAt } from "../geo.js";
import { contains } from "./area.js";

/** @import { Point } from "../geo.js" */
/** @import { Hazard } from "./hazards.js" */

export const [CLEAR, WARNED, INSIDE] = [0, 1, 2];
export const ROADSIDE_UNIT = 15;
/** A vehicle glides to each new position until the next is due, in milliseconds. */
export const GLIDE = 1000;

/**
 * @typedef {object} Vehicle
 * @property {number} type
 * @property {Point} from
 * @property {Point} to
 * @property {number} heading Negative where unavailable.
 * @property {boolean} radio
 * @property {number} state CLEAR, WARNED or INSIDE.
 */

const MAX_TRACKS = 20000;
/** Tracks are kept one to a cell of about 14 m; a step of over about 100 m is a jump. In Mercator units. */
const [TRACK_CELL, MAX_STEP] = [2 ** -21, 2 ** -18];

export class Traffic {
  /** @type {Map<number, Vehicle>} */
  vehicles = new Map();
  /** @type {Map<number, [Point, Point]>} Where vehicles have driven: the roads of a map without a basemap. */
  tracks = new Map();
  /** @type {import("../objects.js").Perceived[]} */
  objects = [];
  movedAt = 0;
  warned = 0;

  /** @param {number[][]} rows Each id, type, latitude, longitude, heading, speed, and 1 if heard by radio. */
  move(rows) {
    const [last, share] = [this.vehicles, this.progress()];
    [this.vehicles, this.movedAt] = [new Map(), performance.now()];
    for (const [id, type, latitude, longitude, heading, , radio] of rows) {
      const [to, old] = [project({ latitude, longitude }), last.get(id)];
      let from = to;
      if (old && Math.hypot(to.x - old.to.x, to.y - old.to.y) < MAX_STEP) {
        from = { x: old.from.x + share * (old.to.x - old.from.x), y: old.from.y + share * (old.to.y - old.from.y) };
        const cell = Math.floor(to.x / TRACK_CELL) / TRACK_CELL + Math.floor(to.y / TRACK_CELL);
        if (this.tracks.size < MAX_TRACKS && !this.tracks.has(cell)) this.tracks.set(cell, [old.to, to]);
      }
      this.vehicles.set(id, { type, from, to, heading, radio: radio === 1, state: CLEAR });
    }
  }

  /** How far the vehicles are on their way from the last position to the latest, 0 to 1. */
  progress() {
    return Math.min((performance.now() - this.movedAt) / GLIDE, 1);
  }

  /**
   * Vehicles do not acknowledge warnings, so this goes by where they are: the
   * broker reaches a hazard's tiles, and the radio its area.
   * @param {Iterable<Hazard>} hazards
   */
  judge(hazards) {
    /** @type {Map<string, Hazard[]>} */
    const byTile = new Map();
    const zooms = new Set([1]);
    for (const hazard of hazards) {
      for (const key of hazard.tiles.keys()) {
        if (!byTile.get(key)?.push(hazard)) byTile.set(key, [hazard]);
        zooms.add(key.length);
      }
    }
    const deepest = Math.max(...zooms);
    this.warned = 0;
    for (const vehicle of this.vehicles.values()) {
      if (vehicle.type === ROADSIDE_UNIT) continue;
      const key = quadkey(tileAt(vehicle.to, deepest));
      const near = [...zooms].flatMap((zoom) => byTile.get(key.slice(0, zoom)) ?? []);
      if (near.some(({ outline }) => outline && contains(outline, vehicle.to))) vehicle.state = INSIDE;
      else vehicle.state = near.length > 0 && !vehicle.radio ? WARNED : CLEAR;
      if (vehicle.state !== CLEAR) this.warned++;
    }
  }
}
