// Draws what lies under the vehicles: tracks, tiles, the grid, areas and stretches.

import { blankCanvas } from "../dom.js";
import { quadkey, tileOf } from "../geo.js";

/** @import { Point } from "../geo.js" */
/** @import { Outline } from "./area.js" */
/** @import { Hazard } from "./hazard.js" */
/** @import { View } from "./view.js" */

const MONO = getComputedStyle(document.documentElement).getPropertyValue("--mono");

/**
 * The edge's zoom, or the deepest whose tiles are still 48 pixels wide.
 * @param {View} view
 * @param {number} edgeZoom
 */
export const gridZoom = (view, edgeZoom) => Math.max(Math.min(edgeZoom, Math.floor(Math.log2(view.scale / 48))), 1);

/** The tracks as drawn so far. There are thousands, so only new ones are added while the view stays. */
const roads = { canvas: document.createElement("canvas"), view: "", count: 0 };

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {[Point, Point][]} tracks Oldest first.
 */
export function drawTracks(pen, view, tracks) {
  const current = JSON.stringify([view, devicePixelRatio]);
  if (roads.view !== current) {
    blankCanvas(roads.canvas, view.width, view.height);
    Object.assign(roads, { view: current, count: 0 });
  }
  strokeTracks(/** @type {CanvasRenderingContext2D} */ (roads.canvas.getContext("2d")), view, tracks.slice(roads.count));
  roads.count = tracks.length;
  if (roads.canvas.width > 0 && roads.canvas.height > 0) pen.drawImage(roads.canvas, 0, 0, view.width, view.height);
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {[Point, Point][]} tracks
 */
function strokeTracks(pen, view, tracks) {
  Object.assign(pen, { strokeStyle: "#fff", lineCap: "round", lineWidth: Math.min(Math.max(2 ** (view.zoom - 12), 2), 18) });
  for (const [from, to] of tracks) {
    const [x, y] = [view.x(to.x), view.y(to.y)];
    if (!view.shows(x, y, 200)) continue;
    pen.beginPath(); // many short paths are drawn far faster than one that crosses itself
    pen.moveTo(x + (from.x - to.x) * view.scale, view.y(from.y));
    pen.lineTo(x, y);
    pen.stroke();
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Hazard[]} hazards
 * @param {Hazard | undefined} selected
 */
export function drawWarnedTiles(pen, view, hazards, selected) {
  const all = new Map(hazards.flatMap((hazard) => [...hazard.tiles]));
  Object.assign(pen, { strokeStyle: "#e0930099", lineWidth: 1 });
  for (const [key, tile] of all) {
    const [left, top, side] = view.square(tile) ?? [];
    if (!side) continue;
    pen.fillStyle = selected?.tiles.has(key) ? "#ffb2244d" : "#ffb22424";
    pen.fillRect(left, top, side, side);
    if (side > 8) pen.strokeRect(Math.round(left) + 0.5, Math.round(top) + 0.5, Math.round(side), Math.round(side));
  }
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {number} zoom
 */
export function drawGrid(pen, view, zoom) {
  Object.assign(pen, { font: `10px ${MONO}`, textAlign: "left", textBaseline: "top" });
  const digit = pen.measureText("0").width;
  for (const tile of view.tiles(zoom)) {
    const [left, top, side] = view.square(tile) ?? [];
    if (!side) continue;
    pen.fillStyle = "#51627f38";
    pen.fillRect(Math.round(left), top, 1, side);
    pen.fillRect(left, Math.round(top), side, 1);
    const [key, room] = [quadkey(tile), Math.floor((side - 12) / digit)];
    pen.fillStyle = "#6b7890";
    if (side >= 64) pen.fillText(key.length <= room ? key : `…${key.slice(-5)}`, left + 6, top + 6);
  }
}

/**
 * Sums subscriptions into the tiles of the grid; those of a lower zoom keep their own.
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Map<string, number>} subscribers By quadkey.
 * @param {number} zoom
 */
export function drawSubscribers(pen, view, subscribers, zoom) {
  /** @type {Map<string, number>} */
  const sums = new Map();
  for (const [key, count] of subscribers) sums.set(key.slice(0, zoom), count + (sums.get(key.slice(0, zoom)) ?? 0));
  Object.assign(pen, { font: `bold 10px ${MONO}`, textAlign: "center", textBaseline: "middle", strokeStyle: "#2459d180", lineWidth: 1 });
  for (const [key, count] of sums) {
    const [left, top, side] = view.square(tileOf(key)) ?? [];
    if (!side) continue;
    // A wider tile is outlined, and its badge moved up, to tell it from the grid's tile in the same corner.
    if (key.length < zoom) pen.strokeRect(left + 2, top + 2, side - 4, side - 4);
    const width = pen.measureText(String(count)).width + 12;
    const [x, y] = [left + side - width - 5, top + side - 21 - 19 * (zoom - key.length)];
    pen.fillStyle = "#d5e1fb";
    pen.beginPath();
    pen.roundRect(x, y, width, 16, 8);
    pen.fill();
    pen.fillStyle = "#1c47a8";
    pen.fillText(String(count), x + width / 2, y + 8.5);
  }
}

/** By the state of an event, or "draft" for one that is being written. */
export const COLOURS = { live: "#d42a3a", planned: "#2459d1", past: "#5d6b82", draft: "#2459d1" };
const APPROACH = "#f59f00";
/** Pixels between the arrows on a line. */
const ARROW_SPACING = 56;

/**
 * @param {View} view
 * @param {Point[]} line
 */
function pixelsOf(view, line) {
  const left = view.x(line[0].x);
  return line.map(({ x, y }) => [left + (x - line[0].x) * view.scale, view.y(y)]);
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Outline} outline
 * @param {keyof COLOURS} state
 * @param {boolean} filled Otherwise it is a faint outline, and a road's is left out.
 */
export function drawArea(pen, view, { lines, width }, state, filled) {
  if (width && !filled) return;
  pen.save();
  pen.beginPath();
  for (const line of lines) {
    pixelsOf(view, line).forEach(([x, y], i) => pen[i ? "lineTo" : "moveTo"](x, y));
    if (!width) pen.closePath();
  }
  pen.lineJoin = pen.lineCap = "round";
  pen.fillStyle = pen.strokeStyle = COLOURS[state] + "14";
  pen.lineWidth = Math.max(width * view.scale, 6);
  if (width) {
    pen.stroke();
  } else {
    if (filled) pen.fill("evenodd");
    Object.assign(pen, { strokeStyle: COLOURS[state] + (filled ? "aa" : "40"), lineWidth: filled ? 1.5 : 1 });
    if (state !== "live") pen.setLineDash([5, 5]);
    pen.stroke();
  }
  pen.restore();
}

/**
 * Draws a line along a road.
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Point[]} line In driving order.
 * @param {string} colour
 * @param {boolean} arrows
 */
export function drawStretch(pen, view, line, colour, arrows) {
  const [pixels, width] = [pixelsOf(view, line), view.zoom < 12 ? 4 : 8];
  pen.lineJoin = pen.lineCap = "round";
  pen.beginPath();
  pixels.forEach(([x, y], i) => pen[i ? "lineTo" : "moveTo"](x, y));
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: width + 3 }).stroke();
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  if (!arrows || width < 8) return;
  pen.beginPath();
  for (let i = 1, next = ARROW_SPACING / 2; i < pixels.length; i++) {
    const [[fromX, fromY], [toX, toY]] = [pixels[i - 1], pixels[i]];
    const side = Math.hypot(toX - fromX, toY - fromY);
    const [dx, dy] = [(toX - fromX) / side, (toY - fromY) / side];
    for (; next < side; next += Math.max(ARROW_SPACING, side / 500)) {
      const [x, y] = [fromX + next * dx, fromY + next * dy];
      if (!view.shows(x, y, 10)) continue;
      pen.moveTo(x - 3 * dx + 2.5 * dy, y - 3 * dy - 2.5 * dx);
      pen.lineTo(x, y);
      pen.lineTo(x - 3 * dx - 2.5 * dy, y - 3 * dy + 2.5 * dx);
    }
    next -= side;
  }
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 1.8 }).stroke();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {View} view
 * @param {Point[][]} traces Each from the hazard outwards.
 */
export function drawApproaches(pen, view, traces) {
  for (const trace of traces.toReversed()) if (trace.length > 1) drawStretch(pen, view, trace.toReversed(), APPROACH, true);
}
