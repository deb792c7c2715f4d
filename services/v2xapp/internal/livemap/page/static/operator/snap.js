// Takes a click for the road that it was aimed at. On a map that is zoomed out, a
// few pixels are more metres than the road map allows between a hazard and its road.

import { project, tileAt, unproject, worldMetres } from "../geo.js";
import { get } from "./api.js";
import { positionsOf, projectLine } from "./area.js";

/** @import { Position } from "../geo.js" */

const REACH_PIXELS = 12;
/** Within this, the road map finds the road by itself, and knows more than the drawing does. */
const MATCH_METRES = 15;

/**
 * @param {Position} position
 * @param {number} scale Pixels across the world.
 * @returns {Promise<Position>} The position itself where no road is drawn near it.
 */
export async function nearestDrawnRoad(position, scale) {
  const [click, close] = [project(position), MATCH_METRES / worldMetres(position.latitude)];
  let [nearest, least] = [position, REACH_PIXELS / scale];
  if (least <= close) return position;
  const { zoom, x, y } = tileAt(click, Math.min(Math.floor(Math.log2(scale / 360)), 15));
  const { features = [] } = await get(`v1/roads/${zoom}/${x}/${y}`).catch(() => ({}));
  for (const pairs of features.flatMap((/** @type {any} */ { geometry }) => geometry.coordinates)) {
    const line = projectLine(positionsOf(pairs), position);
    for (let i = 1; i < line.length; i++) {
      const [from, dx, dy] = [line[i - 1], line[i].x - line[i - 1].x, line[i].y - line[i - 1].y];
      const along = Math.min(Math.max(((click.x - from.x) * dx + (click.y - from.y) * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      const foot = { x: from.x + along * dx, y: from.y + along * dy };
      const distance = Math.hypot(foot.x - click.x, foot.y - click.y);
      if (distance < least) [nearest, least] = [unproject(foot), distance];
    }
  }
  return least <= close ? position : nearest;
}
