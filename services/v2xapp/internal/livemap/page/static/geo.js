// Positions, Web Mercator and its tiles.

/** @typedef {{latitude: number, longitude: number}} Position */
/** @typedef {{x: number, y: number}} Point In Web Mercator: 0 to 1, from the north-west. */
/** @typedef {{x: number, y: number, zoom: number}} Tile */

export const RADIAN = Math.PI / 180;
export const MAX_LATITUDE = 85.05112878;
/** Where the built-in routes of the demo lie. */
export const BOLOGNA = { latitude: 44.4942, longitude: 11.3467 };
/** The radii of relevance distances 0 to 7. */
export const RELEVANCE_METRES = [50, 100, 200, 500, 1000, 5000, 10000, 20000];

/** @param {number} degrees Brought within ±180. */
export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);

/**
 * Metres in a degree east and north, on WGS84.
 * @param {number} latitude
 */
export function degreeLengths(latitude) {
  const [radius, eccentricity2] = [6378137, 0.00669438];
  const w = Math.sqrt(1 - eccentricity2 * Math.sin(latitude * RADIAN) ** 2);
  return [(RADIAN * radius * Math.cos(latitude * RADIAN)) / w, (RADIAN * radius * (1 - eccentricity2)) / w ** 3];
}

/**
 * Metres east and north from one position to another nearby.
 * @param {Position} from
 * @param {Position} to
 */
export function offset(from, to) {
  const [east, north] = degreeLengths((from.latitude + to.latitude) / 2);
  return [wrap(to.longitude - from.longitude) * east, (to.latitude - from.latitude) * north];
}

/**
 * @param {Position} from
 * @param {number} bearing Degrees clockwise from north.
 * @param {number} metres
 * @returns {Position}
 */
export function destination(from, bearing, metres) {
  const latitude = from.latitude + (metres * Math.cos(bearing * RADIAN)) / degreeLengths(from.latitude)[1];
  const [east] = degreeLengths((from.latitude + latitude) / 2);
  return { latitude, longitude: wrap(from.longitude + (metres * Math.sin(bearing * RADIAN)) / east) };
}

/**
 * @param {Position} from
 * @param {Position} to
 */
export function course(from, to) {
  const [east, north] = offset(from, to);
  return { metres: Math.hypot(east, north), bearing: (Math.atan2(east, north) / RADIAN + 360) % 360 };
}

/**
 * @param {Position} position
 * @returns {Point}
 */
export function project({ latitude, longitude }) {
  const sine = Math.sin(Math.min(Math.max(latitude, -MAX_LATITUDE), MAX_LATITUDE) * RADIAN);
  return { x: longitude / 360 + 0.5, y: 0.5 - Math.atanh(sine) / (2 * Math.PI) };
}

/**
 * @param {Point} point
 * @returns {Position}
 */
export const unproject = ({ x, y }) => ({ latitude: Math.atan(Math.sinh(Math.PI * (1 - 2 * y))) / RADIAN, longitude: 360 * x - 180 });

/**
 * The width of the whole Mercator world, in the metres of a latitude.
 * @param {number} latitude
 */
export const worldMetres = (latitude) => 360 * degreeLengths(latitude)[0];

/**
 * @param {Point} point
 * @param {number} zoom
 * @returns {Tile}
 */
export function tileAt({ x, y }, zoom) {
  const side = 2 ** zoom;
  return { x: Math.floor(x * side) & (side - 1), y: Math.min(Math.max(Math.floor(y * side), 0), side - 1), zoom };
}

/** @param {Tile} tile Its x may lie a world away. */
export function quadkey({ x, y, zoom }) {
  let key = "";
  for (let bit = zoom - 1; bit >= 0; bit--) key += ((x >> bit) & 1) + 2 * ((y >> bit) & 1);
  return key;
}

/**
 * @param {string} key
 * @returns {Tile}
 */
export function tileOf(key) {
  const tile = { x: 0, y: 0, zoom: key.length };
  for (const digit of key) {
    tile.x = 2 * tile.x + (Number(digit) & 1);
    tile.y = 2 * tile.y + (Number(digit) >> 1);
  }
  return tile;
}

/** @param {string} topic Such as "denm/1/2/0". */
export const quadkeyOfTopic = (topic) => topic.replace(/\D/g, "");
