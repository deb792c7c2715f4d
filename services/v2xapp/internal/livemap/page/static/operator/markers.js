// Draws vehicles, roadside stations and the hazards' signs.

import { causeName, drawSign } from "../causes.js";
import { blankCanvas, fontFamily } from "../dom.js";
import { RADIAN } from "../geo.js";
import { COLOURS as COLOURS_BY_STATE } from "./ground.js";
import { ALERTED, ROADSIDE_UNIT } from "./traffic.js";

/** @import { Point } from "../geo.js" */
/** @import { Hazard } from "./hazard.js" */
/** @import { Traffic } from "./traffic.js" */
/** @import { View } from "./view.js" */

/** By a vehicle's state. */
const COLOURS = ["#51627f", "#5b8def", "#e58a00", "#d42a3a"];
const HEADINGS = 36;
const [MAX_LABELS, MAX_SIGNS] = [30, 80];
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
  for (const { type, from, to, heading, alerted, state } of traffic.vehicles.values()) {
    const x = view.x(from.x + progress * (to.x - from.x));
    const y = view.y(from.y + progress * (to.y - from.y));
    if (!view.shows(x, y, size)) continue;
    if (type === ROADSIDE_UNIT) {
      drawStation(pen, view, to);
      continue;
    }
    const column = heading < 0 ? HEADINGS : Math.round((heading * HEADINGS) / 360) % HEADINGS;
    pen.drawImage(atlas.canvas, column * cell, (alerted ? ALERTED : state) * cell, cell, cell, x - size / 2, y - size / 2, size, size);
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

/** @typedef {{x: number, y: number, hazards: Hazard[]}} Sign One hazard, or several that are too close to tell apart. In pixels. */

/**
 * @param {View} view
 * @param {Hazard[]} hazards
 * @returns {Sign[]}
 */
export function placeSigns(view, hazards) {
  const shown = hazards.filter(({ point }) => view.shows(view.x(point.x), view.y(point.y), 80));
  const side = (shown.length > MAX_SIGNS ? 64 : 14) / view.scale;
  // The cells are the world's and not the screen's, so that groups hold still while the map is dragged.
  const cells = Map.groupBy(shown, ({ point }) => `${Math.floor(point.x / side)} ${Math.floor(point.y / side)}`);
  return [...cells.values()].map((group) => ({
    x: group.reduce((sum, { point }) => sum + view.x(point.x), 0) / group.length,
    y: group.reduce((sum, { point }) => sum + view.y(point.y), 0) / group.length,
    hazards: group,
  }));
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Sign[]} signs
 */
export function drawSigns(pen, view, signs) {
  const roomy = signs.length <= MAX_LABELS && view.zoom >= 13;
  /** @type {number[][]} */
  const labels = [];
  for (const { x, y, hazards } of signs) {
    if (hazards.length > 1) {
      drawGroup(pen, x, y, hazards.length, COLOURS_BY_STATE[hazards[0].state]);
      continue;
    }
    const [{ cause, state }] = hazards;
    pen.globalAlpha = state === "past" ? 0.55 : 1;
    drawSign(pen, cause, x, y, roomy ? SIGN_SIZE : 26);
    if (roomy && !labels.some((other) => Math.abs(other[0] - x) < 130 && Math.abs(other[1] - y) < 24)) {
      labels.push([x, y]);
      drawLabel(pen, causeName(cause), x, y, "#0d1522e6");
    }
    pen.globalAlpha = 1;
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {number} x
 * @param {number} y
 * @param {number} size How many hazards.
 * @param {string} colour
 */
function drawGroup(pen, x, y, size, colour) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 2, font: `700 11px ${fontFamily}`, textAlign: "center", textBaseline: "middle" });
  pen.beginPath();
  pen.arc(x, y, 9 + 2.5 * String(size).length, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
  pen.fillStyle = "#fff";
  pen.fillText(String(size), x, y + 0.5);
}

/**
 * Writes under a sign.
 * @param {CanvasRenderingContext2D} pen
 * @param {string} text
 * @param {number} x
 * @param {number} y
 * @param {string} colour
 */
export function drawLabel(pen, text, x, y, colour) {
  Object.assign(pen, { fillStyle: colour, font: `500 12px ${fontFamily}`, textAlign: "center", textBaseline: "middle" });
  const width = pen.measureText(text).width + 14;
  pen.beginPath();
  pen.roundRect(x - width / 2, y + 16, width, 20, 5);
  pen.fill();
  pen.fillStyle = "#fff";
  pen.fillText(text, x, y + 26.5);
}
