// A hazard's area, prepared for drawing and for telling who is inside.

import { length } from "../format.js";
import { RADIAN, destination, project, worldMetres } from "../geo.js";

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
 * @property {string} words
 */

const VERTICES = 72;

/**
 * @param {Area} area
 * @param {Position} center
 * @returns {Outline}
 */
export function outlineOf(area, center) {
  const middle = project(center).x;
  /** @param {Position} position Kept beside the centre across the antimeridian. */
  const place = (position) => {
    const { x, y } = project(position);
    return { x: x - Math.round(x - middle), y };
  };
  /** @param {number[][]} line */
  const trace = (line) => line.map(([longitude, latitude]) => place({ latitude, longitude }));

  if (area.shape === undefined) {
    if (area.type === "Polygon") return { lines: area.coordinates.map(trace), width: 0, words: "polygon" };
    return { lines: [trace(area.coordinates)], width: area.width / worldMetres(center.latitude), words: "stretch of road" };
  }
  const { a, b, azimuth = 0 } = area.shape === "circle" ? { a: area.radius, b: area.radius } : area;
  const ring = Array.from({ length: VERTICES }, (_, i) => {
    const [along, across] = [Math.cos((2 * Math.PI * i) / VERTICES), Math.sin((2 * Math.PI * i) / VERTICES)];
    const stretch = area.shape === "rectangle" ? 1 / Math.max(Math.abs(along), Math.abs(across)) : 1;
    return place(destination(center, azimuth + Math.atan2(b * across, a * along) / RADIAN, stretch * Math.hypot(a * along, b * across)));
  });
  return { lines: [ring], width: 0, words: area.shape === "circle" ? length(a) : `${length(2 * a)} ${area.shape}` };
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
