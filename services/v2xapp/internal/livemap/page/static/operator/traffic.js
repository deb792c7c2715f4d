// The stations of the local dynamic map, and which of them are warned.

import { project, quadkey, tileAt } from "../geo.js";
import { Alerts } from "./alerts.js";
import { contains } from "./area.js";

/** @import { Point } from "../geo.js" */
/** @import { Hazard } from "./hazard.js" */

export const [CLEAR, WARNED, INSIDE, ALERTED] = [0, 1, 2, 3];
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
 * @property {boolean} alerted By the driver's rule.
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
  alerts = new Alerts();
  movedAt = 0;
  warned = 0;

  /** @param {number[][]} rows Each id, type, latitude, longitude, heading, speed, and 1 if heard by radio. */
  move(rows) {
    const [last, share, alerted] = [this.vehicles, this.progress(), this.alerts.move(rows.filter(([, type]) => type !== ROADSIDE_UNIT))];
    [this.vehicles, this.movedAt] = [new Map(), performance.now()];
    for (const [id, type, latitude, longitude, heading, , radio] of rows) {
      const [to, old] = [project({ latitude, longitude }), last.get(id)];
      let from = to;
      if (old && Math.hypot(to.x - old.to.x, to.y - old.to.y) < MAX_STEP) {
        from = { x: old.from.x + share * (old.to.x - old.from.x), y: old.from.y + share * (old.to.y - old.from.y) };
        const cell = Math.floor(to.x / TRACK_CELL) / TRACK_CELL + Math.floor(to.y / TRACK_CELL);
        if (this.tracks.size < MAX_TRACKS && !this.tracks.has(cell)) this.tracks.set(cell, [old.to, to]);
      }
      this.vehicles.set(id, { type, from, to, heading, radio: radio === 1, alerted: alerted.has(id), state: CLEAR });
    }
  }

  /** How far the vehicles are on their way from the last position to the latest, 0 to 1. */
  progress() {
    return Math.min((performance.now() - this.movedAt) / GLIDE, 1);
  }

  /**
   * Vehicles do not acknowledge warnings, so this goes by where they are.
   * @param {Iterable<Hazard>} hazards
   * @param {boolean} byTile Also marks those on MQTT in a warned tile, whom the broker reaches outside the area.
   */
  judge(hazards, byTile) {
    this.warned = 0;
    if (this.vehicles.size === 0) return;
    const near = nearby([...this.vehicles.values()].filter(({ type }) => type !== ROADSIDE_UNIT));
    for (const vehicle of this.vehicles.values()) vehicle.state = CLEAR;
    for (const hazard of hazards) {
      const zooms = byTile ? [...new Set([...hazard.tiles.values()].map((tile) => tile.zoom))] : [];
      for (const vehicle of near(hazard.point, hazard.reach + 2 ** -Math.min(...zooms))) {
        if (vehicle.state === INSIDE) continue;
        if (hazard.outline && contains(hazard.outline, vehicle.to)) [vehicle.state, this.warned] = [INSIDE, this.warned + 1];
        else if (!vehicle.radio && zooms.some((zoom) => hazard.tiles.has(quadkey(tileAt(vehicle.to, zoom))))) vehicle.state = WARNED;
      }
    }
  }
}

/**
 * Returns a search for the vehicles in a square, which is quick for the many hazards that are far from all.
 * @param {Vehicle[]} vehicles
 * @returns {(point: Point, reach: number) => Vehicle[]}
 */
function nearby(vehicles) {
  vehicles.sort((a, b) => a.to.y - b.to.y);
  /** @param {number} y */
  const firstBelow = (y) => {
    let [low, high] = [0, vehicles.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (vehicles[middle].to.y < y) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return ({ x, y }, reach) => vehicles.slice(firstBelow(y - reach), firstBelow(y + reach)).filter(({ to }) => Math.abs(to.x - x - Math.round(to.x - x)) <= reach);
}
