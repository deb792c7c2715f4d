// The perceived objects of the local dynamic map.

import { project, worldMetres } from "../geo.js";
import { drawObjects } from "../objects.js";

/** @import { Perceived } from "../objects.js" */

/**
 * @param {number[][]} rows Each station, type, latitude, longitude, heading, speed, length, width, and age in milliseconds. -1 is unavailable.
 * @returns {Perceived[]}
 */
export function readObjects(rows = []) {
  return rows.map(([station, type, latitude, longitude, ...rest]) => {
    const [heading, speed, length, width, age = 0] = rest.map((value) => (value < 0 ? undefined : value));
    return { station, type, position: { latitude, longitude }, at: performance.now() - age, heading, speed, length, width };
  });
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {import("./view.js").View} view
 * @param {Perceived[]} objects
 */
export function drawPerceived(pen, view, objects) {
  /** @param {import("../geo.js").Position} position */
  const place = (position) => {
    const { x, y } = project(position);
    return { x: view.x(x), y: view.y(y) };
  };
  const shown = objects.filter(({ position }) => view.shows(place(position).x, place(position).y, 50));
  if (shown.length > 0) drawObjects(pen, shown, place, view.scale / worldMetres(shown[0].position.latitude), 0);
}
