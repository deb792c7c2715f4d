// Where the vehicle has lately driven. See table.js.

import { course, wrap } from "../../geo.js";
import { bearing, minus, norm } from "./plane.js";

/** @import { Position } from "../../geo.js" */
/** @typedef {Position & {speed?: number, heading?: number}} Fix */

export const LEAST_STEP = 10;
const MOST_DRIFT = 25;
const STANDING_SPEED = 0.5;
const STANDING_FIXES = 4;
const TRAIL_POINTS = 8;

/** @param {Fix} fix */
const stands = (fix) => (fix.speed ?? NaN) < STANDING_SPEED;

export class Trail {
  /** @type {(Position & {fixes: number})[]} The oldest first. */
  #points = [];
  /** @type {Fix} */
  latest = { latitude: 0, longitude: 0 };
  #first = this.latest;

  /** @param {Fix} fix */
  add(fix) {
    const [points, { latitude, longitude }] = [this.#points, (this.latest = fix)];
    if (points.length === 0 || (points.length === 1 && latitude === this.#first.latitude && longitude === this.#first.longitude)) this.#first = fix;
    /** @param {Position} point */
    const near = (point) => course(point, fix).metres < (stands(fix) ? MOST_DRIFT : LEAST_STEP);
    const before = points.at(-2);
    if (before && before.fixes >= STANDING_FIXES && points.at(-1)?.fixes === 1 && near(before)) points.pop();
    const last = points.at(-1);
    if (!last || !near(last)) {
      if (points.push({ latitude, longitude, fixes: 1 }) > TRAIL_POINTS) points.shift();
      return;
    }
    last.fixes++;
    last.latitude += (latitude - last.latitude) / last.fixes;
    last.longitude += wrap(longitude - last.longitude) / last.fixes;
  }

  /**
   * @param {import("./plane.js").Plane} plane
   * @returns {import("./plane.js").Pose[]} The newest first.
   */
  poses(plane) {
    const points = this.#points.map(plane);
    if (points.length === 1) return this.#first.heading === undefined && !stands(this.#first) ? [] : [{ at: points[0], course: this.#first.heading ?? NaN, step: 0 }];
    return points.map((at, i) => {
      const step = i > 0 ? minus(at, points[i - 1]) : minus(points[1], at);
      return { at, course: bearing(step), step: i > 0 ? norm(step) : 0 };
    }).reverse();
  }
}
