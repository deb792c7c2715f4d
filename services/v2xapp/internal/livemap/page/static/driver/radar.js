// The surroundings, heading up: the tiles held, and the hazards with their roads or their reach.

import { Basemap, ROADS_CREDIT } from "../basemap.js";
import { drawSign } from "../causes.js";
import { blankCanvas, byId, fontFamily } from "../dom.js";
import { length } from "../format.js";
import { RADIAN, offset, project, tileOf, unproject, worldMetres } from "../geo.js";
import { drawObjects } from "../objects.js";

/** How many metres ahead the radar shows: as a rule, and while perceived objects are near. */
const [WIDE, CLOSE] = [680, 68];
/** It stays close for so many milliseconds after the last of them. */
const STAY_CLOSE = 2000;
const MAX_SIGNS = 30;
const CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]];
const ROAD_COLOURS = { major: "#46587a", minor: "#2f3f5b", edge: "#111b2c", tunnel: "#1f2c43" };

const roads = new Basemap(() => {}); // the next step draws it
roads.open();
let [reach, closeUntil] = [WIDE, 0];

/**
 * @param {import("./position.js").Fix | undefined} fix
 * @param {string[]} tiles
 * @param {import("./warnings.js").Sighting[]} hazards
 * @param {ReturnType<import("./objects.js").Objects["around"]>} objects
 */
export function drawRadar(fix, tiles, hazards, objects) {
  if (objects.near.length > 0) closeUntil = performance.now() + STAY_CLOSE;
  reach = Math.min(Math.max(reach * (performance.now() < closeUntil ? 0.6 : 1.6), CLOSE), WIDE);
  const canvas = byId("radar", HTMLCanvasElement);
  const { clientWidth: width, clientHeight: height } = canvas.parentElement ?? canvas;
  const pen = blankCanvas(canvas, width, height);
  const [x0, y0] = [width / 2, height * (fix?.heading === undefined ? 0.5 : 0.78)];
  const scale = y0 / reach;
  const [sin, cos] = [Math.sin((fix?.heading ?? 0) * RADIAN), Math.cos((fix?.heading ?? 0) * RADIAN)];
  /**
   * @param {number} x
   * @param {number} y
   * @param {number} radius
   */
  const circle = (x, y, radius) => {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  };

  if (fix && roads.bbox) {
    const turn = -(fix.heading ?? 0) * RADIAN;
    roads.draw(pen, { center: project(fix), x: x0, y: y0, scale: scale * worldMetres(fix.latitude), width, height, turn }, ROAD_COLOURS);
    Object.assign(pen, { fillStyle: "#8f9db4", font: `10px ${fontFamily}`, textAlign: "right" });
    pen.fillText(ROADS_CREDIT, width - 14, height - 7);
  }

  Object.assign(pen, { strokeStyle: "#ffffff24", fillStyle: "#8f9db4", lineWidth: 1, font: `11px ${fontFamily}`, textAlign: "left" });
  for (const metres of reach > 2 * CLOSE ? [200, 400, 600] : [20, 40, 60]) {
    circle(x0, y0, metres * scale);
    pen.stroke();
    if (fix && scale > 0.2 && metres * scale + 44 < x0) pen.fillText(length(metres), x0 + metres * scale + 4, y0 + 4);
  }
  if (!fix) return;
  /** @param {import("../geo.js").Position} position */
  const place = (position) => {
    const [east, north] = offset(fix, position);
    return { x: x0 + (east * cos - north * sin) * scale, y: y0 - (east * sin + north * cos) * scale };
  };

  Object.assign(pen, { strokeStyle: "#5b8def4d", fillStyle: "#5b8def14" });
  for (const { x, y, zoom } of tiles.map(tileOf)) {
    pen.beginPath();
    for (const corner of CORNERS.map(([across, down]) => place(unproject({ x: (x + across) / 2 ** zoom, y: (y + down) / 2 ** zoom })))) pen.lineTo(corner.x, corner.y);
    pen.closePath();
    pen.fill();
    pen.stroke();
  }

  /** @type {(line: import("../geo.js").Position[], strokeStyle: string, lineWidth: number) => void} */
  const drawLine = (line, strokeStyle, lineWidth) => {
    Object.assign(pen, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" }).beginPath();
    for (const { x, y } of line.map(place)) pen.lineTo(x, y);
    pen.stroke();
  };
  const drawn = hazards.slice(0, MAX_SIGNS).reverse();
  for (const { position, radius, traces, zone, alerted } of drawn) {
    for (const trace of alerted ? traces : []) drawLine(trace, "#b98a2c", 2);
    if (!position || traces.length + zone.length > 0) continue;
    const { x, y } = place(position);
    Object.assign(pen, { strokeStyle: alerted ? "#ff5c6a99" : "#8f9db44d", fillStyle: alerted ? "#ff5c6a1a" : "#0000", lineWidth: 1 });
    circle(x, y, radius * scale);
    pen.fill();
    pen.stroke();
  }
  for (const { zone, alerted } of drawn) drawLine(zone, alerted ? "#ff5c6a" : "#8f9db4", alerted ? 6 : 3);
  for (const { position, cause, alerted } of drawn) {
    if (!position) continue;
    const { x, y } = place(position);
    pen.globalAlpha = alerted ? 1 : 0.55;
    drawSign(pen, cause, x, y, alerted ? 30 : 22);
  }
  pen.globalAlpha = 1;

  drawObjects(pen, objects.all, place, scale, fix.heading ?? 0);

  Object.assign(pen, { strokeStyle: "#fff", fillStyle: "#5b8def", lineWidth: 2, lineJoin: "round" });
  const self = new Path2D(fix.heading === undefined ? `M${x0} ${y0 - 8}a8 8 0 1 0 .01 0` : `M${x0} ${y0 - 13}l10 24-10-5-10 5Z`);
  pen.fill(self);
  pen.stroke(self);
}
