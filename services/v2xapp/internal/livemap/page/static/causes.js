// The causes of TS 102 894-2, in words and as road signs.

/** @type {Record<number, string>} A traffic officer's words. */
const WORDS = {
  1: "Heavy traffic",
  2: "Accident",
  3: "Roadworks",
  4: "Roadworks seen by a vehicle",
  5: "Road closed",
  6: "Slippery road",
  7: "Standing water",
  9: "Damaged road surface",
  10: "Obstacle on the road",
  11: "Animal on the road",
  12: "People on the road",
  14: "Wrong-way driver",
  15: "Rescue or recovery",
  17: "Wind or storm",
  18: "Poor visibility",
  19: "Heavy rain or snow",
  20: "Public disorder",
  26: "Slow vehicle",
  27: "End of queue",
  28: "Bus or tram approaching",
  91: "Broken-down vehicle",
  92: "Crashed vehicle",
  93: "Driver taken ill",
  94: "Stationary vehicle",
  95: "Emergency vehicle",
  96: "Dangerous curve",
  97: "Risk of collision",
  98: "Red light jumped",
  99: "Emergency braking",
  100: "Level crossing",
};

/** @type {Record<number, string[]>} The sub-causes that an officer would choose from, from 1 up. */
export const SUB_CAUSES = {
  2: ["Several vehicles", "Serious", "Lorry involved", "Bus involved", "Dangerous goods", "On the opposite lane", "Not yet secured"],
  3: ["Major works", "Road marking", "Moving works", "Short-term works", "Street cleaning", "Winter service"],
  5: ["Flooding", "Danger of avalanches", "Avalanche blasting", "Landslip", "Chemical spill", "Winter closure", "Sinkhole", "Earthquake damage", "Fallen trees", "Rockfall"],
  6: ["Frost", "Fuel", "Mud", "Snow", "Ice", "Black ice", "Oil", "Loose chippings"],
  10: ["Shed load", "Vehicle parts", "Tyre debris", "Large object", "Fallen tree"],
  12: ["Children", "Cyclist", "Motorcyclist"],
  17: ["Strong wind", "Hail", "Hurricane", "Thunderstorm", "Tornado", "Blizzard"],
  18: ["Fog", "Smoke", "Heavy snow", "Heavy rain", "Hail", "Low sun", "Sandstorm"],
  19: ["Heavy rain", "Heavy snow", "Soft hail"],
  94: ["Driver taken ill", "Broken down", "After a crash", "Bus at a stop", "Dangerous goods"],
};

export const CAUSES = Object.keys(WORDS).map(Number);
export const COMMON_CAUSES = [94, 2, 3, 10, 27, 12, 14, 5, 6, 18];
export const [ROADWORKS, WRONG_WAY, WEATHER] = [3, 14, [17, 18, 19]];

/** @param {number} cause */
export const causeName = (cause) => WORDS[cause] ?? (cause ? `Hazard ${cause}` : "Hazard");

// Strokes on a grid of 48 by 48.
const TRIANGLE = "M24 5 45 42H3Z";
const DISC = "M24 7a18 18 0 1 0 .01 0Z";
const EXCLAMATION = "M24 20v10m0 5.5v.1";
/** @type {[number[], string][]} */
const SYMBOLS = [
  [[3, 4, 15], "M16.5 36.5h15m-12.5 0 4-15h2l4 15m-8.2-5h6.4m-5.2-4.5h4"], // a cone
  [[26, 91, 93, 94], "M17 36.5v-6l2.5-5.5h9l2.5 5.5v6m-14-2h14m-14-4.5h14"], // a car
  [[1, 27], "M21.5 24h5m-7.5 6h10m-13 6h16"], // a queue
  [[2, 92, 97], "M24 21v4.5m0 8v3m-8-2 4-2.5m12 2.5-4-2.5m-9-7 2 2.5m8-2.5-2 2.5"], // an impact
  [[12], "M24.5 20v.1m-.5 4-1 6-3.5 6.5m3.5-6.5 4 3v3.5m-7.5-8 4.5-4 4.5 4"], // a walker
  [[6, 7], "M23 23c-6 5 3 8-4 13.5m8-11.5c-3 4 6 6 0 11.5"], // skid marks
  [[9], "M14 36h2c1-7 6-7 8 0 2-7 7-7 8 0h2"], // bumps
  [[10], "M16 36.5v-6h8v6Zm8 0h8l-2-7-6 1m-4.5 0 2-6 5.5 2-1 3.5"], // boxes
  [[11], "M17 36.5v-6h10v6m0-6 2-4.5 2.5 1.5m-2.5-1.5-2.5-3m-9.5 7.5-1-1.5"], // a deer
  [[17, 18], "M20.5 26h7m-10 5h8m3.5 0h1.5m-15 5h2.5m3.5 0h11"], // fog
  [[19], "M23 23l-1.5 4m6-2-1.5 4m-7 2.5-1.5 4m6.5-4-1.5 4m7-4-1.5 4"], // rain
  [[95], "M24 23v13m-6.5-6.5h13"], // a cross
  [[96], "M21 36.5V30q0-5 6-5.5"], // a bend
  [[100], "M18 26l12 10m0-10L18 36"], // St Andrew's cross
];

/** @param {number} cause */
function strokes(cause) {
  if (cause === 5) return [{ d: DISC, fill: "#fff", stroke: "#d42a3a", width: 6 }]; // closed to all vehicles
  if (cause === WRONG_WAY) return [{ d: DISC, fill: "#d42a3a", stroke: "#d42a3a", width: 6 }, { d: "M13 25h22", fill: "none", stroke: "#fff", width: 7 }]; // no entry
  const symbol = SYMBOLS.find(([causes]) => causes.includes(cause))?.[1];
  return [
    { d: TRIANGLE, fill: cause === ROADWORKS ? "#ffd84d" : "#fff", stroke: "#d42a3a", width: 4.5 },
    { d: symbol ?? EXCLAMATION, fill: "none", stroke: "#0d1522", width: symbol ? 2.3 : 3.6 },
  ];
}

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
