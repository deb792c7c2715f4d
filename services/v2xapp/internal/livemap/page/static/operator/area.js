// A hazard's area, prepared for drawing and for telling who is inside.

import { RADIAN, course, destination, project, worldMetres } from "../geo.js";

/** @import { Point, Position } from "../geo.js" */

/**
 * @typedef {{shape: "circle", radius: number}
 *   | {shape: "rectangle" | "ellipse", a: number, b: number, azimuth?: number}
 *   | {shape?: undefined, type: "Polygon", coordinates: number[][][]}
 *   | {shape?: undefined, type: "LineString", coordinates: number[][], width: number}} Area As in the REST routes.
 */

/**
 * @typedef {object} Outline
 * @property {Point[][]} lines The rings, or a road's centre line.
 * @property {number} width Of a road, in Mercator units; else 0.
 */

const VERTICES = 72;

/** @param {number[][]} pairs GeoJSON's. */
export const positionsOf = (pairs) => pairs.map(([longitude, latitude]) => ({ latitude, longitude }));

/** @param {Position[]} line */
export const pairsOf = (line) => line.map(({ latitude, longitude }) => [longitude, latitude]);

/** @param {Position[]} line */
export const lengthOf = (line) => line.slice(1).reduce((sum, to, i) => sum + course(line[i], to).metres, 0);

/**
 * @param {Position[]} line
 * @param {Position} [near] The points are kept beside it across the antimeridian.
 */
export function projectLine(line, near = line[0]) {
  const middle = near && project(near).x;
  return line.map(project).map(({ x, y }) => ({ x: x - Math.round(x - middle), y }));
}

/**
 * How far an area reaches from its hazard, in metres.
 * @param {Area} area
 * @param {Position} center
 */
export function reachOf(area, center) {
  if (area.shape !== undefined) return area.shape === "circle" ? area.radius : Math.hypot(area.a, area.b);
  const [pairs, margin] = area.type === "Polygon" ? [area.coordinates[0], 0] : [area.coordinates, area.width / 2];
  return margin + positionsOf(pairs).reduce((most, to) => Math.max(most, course(center, to).metres), 0);
}

/**
 * @param {Area} area
 * @param {Position} center
 * @returns {Outline}
 */
export function outlineOf(area, center) {
  /** @param {number[][]} line */
  const trace = (line) => projectLine(positionsOf(line), center);

  if (area.shape === undefined) {
    if (area.type === "Polygon") return { lines: area.coordinates.map(trace), width: 0 };
    return { lines: [trace(area.coordinates)], width: area.width / worldMetres(center.latitude) };
  }
  const { a, b, azimuth = 0 } = area.shape === "circle" ? { a: area.radius, b: area.radius } : area;
  const ring = Array.from({ length: VERTICES }, (_, i) => {
    const [along, across] = [Math.cos((2 * Math.PI * i) / VERTICES), Math.sin((2 * Math.PI * i) / VERTICES)];
    const stretch = area.shape === "rectangle" ? 1 / Math.max(Math.abs(along), Math.abs(across)) : 1;
    return destination(center, azimuth + Math.atan2(b * across, a * along) / RADIAN, stretch * Math.hypot(a * along, b * across));
  });
  return { lines: [projectLine(ring, center)], width: 0 };
}

/**
 * @param {Outline} outline
 * @param {Point} point
 */
export function contains({ lines, width }, point) {
  const [x, y] = [point.x - Math.round(point.x - lines[0][0].x), point.y];
  let inside = false;
  for (const line of lines) {
    for (let i = width ? 1 : 0; i < line.length; i++) {
      const p = line[(i || line.length) - 1];
      const dx = line[i].x - p.x;
      const dy = line[i].y - p.y;
      if (width) {
        const along = Math.min(Math.max(((x - p.x) * dx + (y - p.y) * dy) / (dx * dx + dy * dy) || 0, 0), 1);
        inside ||= Math.hypot(p.x + along * dx - x, p.y + along * dy - y) <= width / 2;
      } else if (p.y > y !== line[i].y > y && x < p.x + (dx * (y - p.y)) / dy) {
        inside = !inside;
      }
    }
  }
  return inside;
}
