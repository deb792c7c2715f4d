// Draws vehicles, roadside stations and the hazards' signs.

import { causeName, drawSign } from "../causes.js";
import { blankCanvas, fontFamily } from "../dom.js";
import { RADIAN } from "../geo.js";
import { ROADSIDE_UNIT } from "./traffic.js";

/** @import { Point } from "../geo.js" */
/** @import { Hazard } from "./hazards.js" */
/** @import { Traffic } from "./traffic.js" */
/** @import { View } from "./view.js" */

/** By a vehicle's state. */
const COLOURS = ["#51627f", "#e58a00", "#d42a3a"];
const HEADINGS = 36;
const MAX_LABELS = 30;
export const SIGN_SIZE = 34;

const atlas = { canvas: document.createElement("canvas"), cell: 0 };

/**
 * Draws each colour at each heading once, and a dot for no heading. Copying
 * these is several times faster than filling thousands of paths in each frame.
 * @param {number} cell The side of one, in device pixels.
 */
function prepareAtlas(cell) {
  if (atlas.cell === cell) return;
  atlas.cell = cell;
  const pen = blankCanvas(atlas.canvas, ((HEADINGS + 1) * cell) / devicePixelRatio, (COLOURS.length * cell) / devicePixelRatio);
  const [arrow, dot] = [new Path2D("M0-8 5.5 6.5 0 3.5-5.5 6.5Z"), new Path2D("M0-5a5 5 0 1 0 .01 0")];
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2, lineJoin: "round" });
  COLOURS.forEach((colour, row) => {
    for (let column = 0; column <= HEADINGS; column++) {
      pen.setTransform(cell / 20, 0, 0, cell / 20, (column + 0.5) * cell, (row + 0.5) * cell);
      pen.rotate(((column * 360) / HEADINGS) * RADIAN);
      pen.fillStyle = colour;
      pen.stroke(column < HEADINGS ? arrow : dot);
      pen.fill(column < HEADINGS ? arrow : dot);
    }
  });
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Traffic} traffic
 * @param {number} progress
 */
export function drawVehicles(pen, view, traffic, progress) {
  const crowded = traffic.vehicles.size > 500 ? 4 : 0;
  const cell = Math.round(Math.min(Math.max(3 * view.zoom - 27 - crowded, 9), 24) * devicePixelRatio);
  const size = cell / devicePixelRatio;
  prepareAtlas(cell);
  for (const { type, from, to, heading, state } of traffic.vehicles.values()) {
    const x = view.x(from.x + progress * (to.x - from.x));
    const y = view.y(from.y + progress * (to.y - from.y));
    if (!view.shows(x, y, size)) continue;
    if (type === ROADSIDE_UNIT) {
      drawStation(pen, view, to);
      continue;
    }
    const column = heading < 0 ? HEADINGS : Math.round((heading * HEADINGS) / 360) % HEADINGS;
    pen.drawImage(atlas.canvas, column * cell, state * cell, cell, cell, x - size / 2, y - size / 2, size, size);
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Point} point
 */
export function drawStation(pen, view, point) {
  Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#2459d1", lineWidth: 4 });
  pen.beginPath();
  pen.roundRect(view.x(point.x) - 5, view.y(point.y) - 5, 10, 10, 2);
  pen.fill();
  pen.stroke();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Hazard[]} hazards
 * @param {Hazard | undefined} selected
 */
export function drawSigns(pen, view, hazards, selected) {
  const shown = hazards.filter(({ point }) => view.shows(view.x(point.x), view.y(point.y), 80));
  const roomy = shown.length <= MAX_LABELS && view.zoom >= 13;
  Object.assign(pen, { font: `500 12px ${fontFamily}`, textAlign: "center", textBaseline: "middle" });
  /** @type {number[][]} */
  const labels = [];
  for (const hazard of shown) {
    const [x, y, name] = [view.x(hazard.point.x), view.y(hazard.point.y), causeName(hazard.cause)];
    drawSign(pen, hazard.cause, x, y, roomy || hazard === selected ? SIGN_SIZE : 22);
    if (!roomy && hazard !== selected) continue;
    const width = pen.measureText(name).width + 14;
    if (hazard !== selected && labels.some((other) => Math.abs(other[0] - x) < (other[2] + width) / 2 && Math.abs(other[1] - y) < 22)) continue;
    labels.push([x, y, width]);
    pen.fillStyle = hazard === selected ? "#2459d1" : "#0d1522e6";
    pen.beginPath();
    pen.roundRect(x - width / 2, y + 15, width, 20, 5);
    pen.fill();
    pen.fillStyle = "#fff";
    pen.fillText(name, x, y + 25.5);
  }
}
