// Geometry on a flat map around a hazard. See table.js.

import { RADIAN, degreeLengths, wrap } from "../../geo.js";

/** @import { Position } from "../../geo.js" */
/** @typedef {{x: number, y: number}} Vector Metres east and north. */
/** @typedef {Vector[]} Line */
/** @typedef {(position: Position) => Vector} Plane */
/** @typedef {{at: Vector, course: number, step: number}} Pose A point of the trail, with the bearing (or NaN) and the metres from the one before. */

/**
 * @param {Position} origin
 * @returns {Plane}
 */
export function planeAround(origin) {
  const [east, north] = degreeLengths(origin.latitude);
  return ({ latitude, longitude }) => ({ x: wrap(longitude - origin.longitude) * east, y: (latitude - origin.latitude) * north });
}

/** @type {(v: Vector, w: Vector) => Vector} */
export const minus = (v, w) => ({ x: v.x - w.x, y: v.y - w.y });
/** @type {(v: Vector, w: Vector) => number} */
export const dot = (v, w) => v.x * w.x + v.y * w.y;
/** @param {Vector} v */
export const norm = (v) => Math.sqrt(dot(v, v));
/** @param {Vector} v */
export const bearing = (v) => Math.atan2(v.x, v.y) / RADIAN;
/** @param {number} degrees */
export const unit = (degrees) => ({ x: Math.sin(degrees * RADIAN), y: Math.cos(degrees * RADIAN) });
/** @type {(a: number, b: number) => number} The angle between two bearings, or 0 if either is unknown. */
export const turn = (a, b) => Math.abs(wrap(a - b)) || 0;
/** @param {Line} line */
export const lengthOf = (line) => line.slice(1).reduce((metres, point, i) => metres + norm(minus(point, line[i])), 0);
/** @param {Line} line */
export const reversed = (line) => [...line].reverse();

/**
 * The direction in which a line sets out, over its first 20 m.
 * @param {Line} line
 */
export const setsOut = (line) => bearing(minus(line.find((point) => norm(minus(point, line[0])) >= 20) ?? line[line.length - 1], line[0]));

/**
 * The point of a line that is nearest to a pose, among the segments that do not run against its course.
 * @param {Line} line
 * @param {{at: Vector, course: number}} pose
 */
export function nearest(line, pose) {
  let best = { along: 0, off: Infinity, at: line[0], direction: { x: 0, y: 0 } };
  const course = unit(pose.course);
  for (let i = 1, along = 0; i < line.length; i++) {
    const [from, segment] = [line[i - 1], minus(line[i], line[i - 1])];
    const length = norm(segment);
    if (length > 0 && !(dot(segment, course) < 0)) {
      const direction = { x: segment.x / length, y: segment.y / length };
      const metres = Math.min(Math.max(dot(minus(pose.at, from), direction), 0), length);
      const at = { x: from.x + direction.x * metres, y: from.y + direction.y * metres };
      const off = norm(minus(pose.at, at));
      if (off < best.off) best = { along: along + metres, off, at, direction };
    }
    along += length;
  }
  return best;
}
