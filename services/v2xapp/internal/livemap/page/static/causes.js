// The causes of TS 102 894-2, in words and as road signs.

import { config } from "./config.js";

/** @type {Record<number, string>} Where ETSI's name does not read well. */
const WORDS = {
  1: "Heavy traffic",
  5: "Road impassable",
  6: "Slippery road",
  9: "Damaged road surface",
  10: "Obstacle on the road",
  11: "Animal on the road",
  12: "People on the road",
  14: "Wrong-way driver",
  15: "Rescue work",
  17: "Strong wind",
  18: "Poor visibility",
  19: "Heavy rain or snow",
  27: "End of queue",
  28: "Bus or tram approaching",
  92: "Crashed vehicle",
  93: "Driver in trouble",
  95: "Emergency vehicle",
  96: "Dangerous curve",
};

/** @param {number} cause */
export function causeName(cause) {
  const name = config.causes[cause] ?? (cause ? `hazard ${cause}` : "hazard");
  return WORDS[cause] ?? name[0].toUpperCase() + name.slice(1).replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}

// Strokes on a grid of 48 by 48.
const TRIANGLE = "M24 5 45 42H3Z";
const EXCLAMATION = "M24 20v10m0 5.5v.1";
/** @type {[number[], string][]} */
const SYMBOLS = [
  [[3, 4, 15], "M16.5 36.5h15m-12.5 0 4-15h2l4 15m-8.2-5h6.4m-5.2-4.5h4"], // a cone
  [[26, 91, 93, 94], "M17 36.5v-6l2.5-5.5h9l2.5 5.5v6m-14-2h14m-14-4.5h14"], // a car
  [[1, 27], "M21.5 24h5m-7.5 6h10m-13 6h16"], // a queue
  [[2, 92, 97], "M24 21v4.5m0 8v3m-8-2 4-2.5m12 2.5-4-2.5m-9-7 2 2.5m8-2.5-2 2.5"], // an impact
  [[12], "M24.5 20v.1m-.5 4-1 6-3.5 6.5m3.5-6.5 4 3v3.5m-7.5-8 4.5-4 4.5 4"], // a walker
  [[6, 7, 9], "M23 23c-6 5 3 8-4 13.5m8-11.5c-3 4 6 6 0 11.5"], // skid marks
  [[17, 18, 19], "M20.5 26h7m-10 5h8m3.5 0h1.5m-15 5h2.5m3.5 0h11"], // fog
  [[95], "M24 23v13m-6.5-6.5h13"], // a cross
];

/** @param {number} cause */
const symbol = (cause) => SYMBOLS.find(([causes]) => causes.includes(cause))?.[1] ?? EXCLAMATION;

/** @param {number} cause */
const strokes = (cause) => [
  { d: TRIANGLE, fill: "#fff", stroke: "#d42a3a", width: 4.5 },
  { d: symbol(cause), fill: "none", stroke: "#0d1522", width: symbol(cause) === EXCLAMATION ? 3.6 : 2.3 },
];

/**
 * @param {number} cause
 * @param {number} size In pixels.
 */
export function signElement(cause, size) {
  /**
   * @param {string} tag
   * @param {Record<string, string | number>} attributes
   */
  const svg = (tag, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
    return made;
  };
  const sign = svg("svg", { class: "sign", viewBox: "0 0 48 48", width: size, height: size, "aria-hidden": "true", "stroke-linejoin": "round", "stroke-linecap": "round" });
  sign.append(...strokes(cause).map(({ width, ...rest }) => svg("path", { ...rest, "stroke-width": width })));
  return sign;
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {number} cause
 * @param {number} x
 * @param {number} y
 * @param {number} size In pixels.
 */
export function drawSign(pen, cause, x, y, size) {
  pen.save();
  pen.translate(x, y);
  pen.scale(size / 48, size / 48);
  pen.translate(-24, -28);
  pen.lineJoin = pen.lineCap = "round";
  for (const { d, fill, stroke, width } of strokes(cause)) {
    const path = new Path2D(d);
    Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
    if (fill !== "none") pen.fill(path);
    pen.stroke(path);
  }
  pen.restore();
}
