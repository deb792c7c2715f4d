// Which tiles a driver needs.

import { destination, project, quadkey, worldMetres } from "../geo.js";

/** @import { Position, Tile } from "../geo.js" */

// A person needs more notice than an on-board unit: metres around, and seconds ahead.
const MARGIN = 300;
const LOOKAHEAD = 20;

/**
 * @param {Tile} tile
 * @param {Position} center
 * @param {number} metres
 */
export function touches({ x, y, zoom }, center, metres) {
  const [point, side] = [project(center), 2 ** -zoom];
  const east = point.x - (x + 0.5) * side;
  const gaps = [east - Math.round(east), point.y - (y + 0.5) * side].map((gap) => Math.max(Math.abs(gap) - side / 2, 0));
  return Math.hypot(...gaps) * worldMetres(center.latitude) <= metres;
}

/**
 * The quadkeys around a fix and along its heading. They are of a lower zoom than
 * the edge's where its tiles are so small that there would be hundreds.
 * @param {import("./position.js").Fix} fix
 * @param {number} edgeZoom
 */
export function wantedTiles(fix, edgeZoom) {
  const zoom = Math.min(edgeZoom, Math.floor(Math.log2(worldMetres(fix.latitude) / MARGIN)));
  const [count, ahead] = [2 ** zoom, fix.heading === undefined ? 0 : Math.min(fix.speed * LOOKAHEAD, 3000)];
  /** @type {Set<string>} */
  const keys = new Set();
  for (let step = 0, steps = Math.ceil(ahead / MARGIN); step <= steps; step++) {
    const center = destination(fix, fix.heading ?? 0, (ahead * step) / (steps || 1));
    const point = project(center);
    for (const down of [-1, 0, 1]) {
      for (const across of [-1, 0, 1]) {
        const tile = { x: Math.floor(point.x * count) + across, y: Math.floor(point.y * count) + down, zoom };
        if (tile.y >= 0 && tile.y < count && touches(tile, center, MARGIN)) keys.add(quadkey(tile));
      }
    }
  }
  return keys;
}
