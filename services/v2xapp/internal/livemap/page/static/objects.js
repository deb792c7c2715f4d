// Perceived objects, as both pages draw them.

import { RADIAN, destination } from "./geo.js";

/** @import { Position } from "./geo.js" */

/**
 * @typedef {object} Perceived In metres, seconds and degrees.
 * @property {number} station Its sender.
 * @property {number} type ETSI's TrafficParticipantType.
 * @property {Position} position
 * @property {number} at When it was there, by performance.now().
 * @property {number} [speed]
 * @property {number} [heading]
 * @property {number} [length]
 * @property {number} [width]
 */

export const [PEDESTRIAN, CYCLIST, MOTORCYCLE, LIGHT_VEHICLE, ANIMAL] = [1, 2, 4, 12, 13];
/** Below so many m/s a direction is noise. */
export const STANDSTILL = 0.5;
/** An object moves on by itself for at most so many milliseconds. */
const MAX_LEAD = 2000;

const COLOURS = new Map([[PEDESTRIAN, "#ff9f1c"], [ANIMAL, "#ff9f1c"], [CYCLIST, "#19c9b3"], [LIGHT_VEHICLE, "#19c9b3"]]);
const OTHER = "#9b8cdb";

/** @param {Perceived} object */
export const isVulnerable = ({ type }) => COLOURS.has(type);

/**
 * Where an object is by now, if it has gone straight on.
 * @param {Perceived} object
 * @returns {Position}
 */
export function present({ position, at, speed = 0, heading }) {
  if (heading === undefined || speed < STANDSTILL) return position;
  return destination(position, heading, (speed * Math.min(Math.max(performance.now() - at, 0), MAX_LEAD)) / 1000);
}

/**
 * Draws vehicles to scale, and over them people as dots and cyclists as diamonds.
 * @param {CanvasRenderingContext2D} pen
 * @param {Perceived[]} objects
 * @param {(position: Position) => {x: number, y: number}} place
 * @param {number} scale Pixels to a metre.
 * @param {number} up The bearing of the top of the screen.
 */
export function drawObjects(pen, objects, place, scale, up) {
  const least = Math.min(Math.max(scale * 1.2, 2), 5.5);
  for (const object of [...objects.filter((each) => !isVulnerable(each)), ...objects.filter(isVulnerable)]) {
    const { type, heading, speed = 0, length = 4, width = 1.8 } = object;
    const { x, y } = place(present(object));
    pen.save();
    pen.translate(x, y);
    pen.rotate(((heading ?? up) - up) * RADIAN);
    Object.assign(pen, { fillStyle: COLOURS.get(type) ?? OTHER, strokeStyle: COLOURS.get(type) ?? OTHER, lineWidth: 1.5 });
    if (heading !== undefined && speed >= STANDSTILL) pen.stroke(new Path2D(`M0 0V${-speed * scale}`)); // the next second
    pen.beginPath();
    if (type === CYCLIST || type === LIGHT_VEHICLE) for (const [across, along] of [[0, -1.5], [1, 0], [0, 1.5], [-1, 0]]) pen.lineTo(across * least, along * least);
    else if (isVulnerable(object)) pen.arc(0, 0, least, 0, 2 * Math.PI);
    else {
      // Which way a vehicle points is not known before it has moved.
      const [across, along] = [width, heading === undefined ? width : length].map((metres) => Math.max(metres * scale, 4));
      pen.roundRect(-across / 2, -along / 2, across, along, across / 4);
    }
    pen.closePath();
    Object.assign(pen, { strokeStyle: "#0d1522", lineWidth: 1 });
    pen.fill();
    pen.stroke();
    pen.restore();
  }
}
