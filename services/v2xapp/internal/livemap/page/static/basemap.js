// The geoservice's roads as a basemap, which needs no internet.

import { project, unproject, worldMetres } from "./geo.js";

/** @import { Point } from "./geo.js" */

/**
 * @typedef {object} Viewport
 * @property {Point} center
 * @property {number} x Where the centre lies on the canvas, in pixels.
 * @property {number} y
 * @property {number} scale Pixels across the world.
 * @property {number} width
 * @property {number} height
 * @property {number} [turn] Radians by which the map is turned clockwise.
 */

/** @typedef {{path: Path2D, metres: number, major: boolean, layer: number}} Stroke Roads that look alike, in a tile of side 1. */
/** @typedef {{class: string, link?: boolean, layer?: number}} Road */
/** @typedef {{properties: Road, geometry: {coordinates: [number, number][][]}}} Feature */
/** @typedef {{major: string, minor: string, edge: string, tunnel: string}} Colours */

export const ROADS_CREDIT = "© OpenStreetMap contributors";

/** @type {Record<string, number>} */
const WIDTH_METRES = { motorway: 11, trunk: 10, primary: 9, secondary: 8, tertiary: 7, unclassified: 6, residential: 5.5, service: 3.5 };
const MAJOR = ["motorway", "trunk", "primary"];
const [MIN_ZOOM, MAX_ZOOM] = [5, 15];
const MAX_TILES = 200;
const RETRY_MS = 2000;

export class Basemap {
  /**
   * West, south, east and north, once the geoservice has roads.
   * @type {number[] | undefined}
   */
  bbox;
  /** @type {Map<string, Stroke[] | undefined>} Undefined while a tile loads. The one used last is last. */
  #tiles = new Map();
  #changed;

  /** @param {() => void} changed Called when there is more to draw. */
  constructor(changed) {
    this.#changed = changed;
  }

  /** Asks for roads, and goes on asking while they load. It resolves at the first answer. */
  async open() {
    const response = await fetch("v1/roads").catch(() => undefined);
    if (response?.ok) {
      this.bbox = (await response.json()).bbox;
      this.#changed();
    } else if (!response || response.status === 503) {
      setTimeout(() => this.open(), RETRY_MS);
    }
  }

  /**
   * @param {CanvasRenderingContext2D} pen
   * @param {Viewport} view
   * @param {Colours} colours
   */
  draw(pen, view, colours) {
    const zoom = Math.min(Math.floor(Math.log2(view.scale / 360)), MAX_ZOOM);
    if (!this.bbox || zoom < MIN_ZOOM) return;
    const [count, side] = [2 ** zoom, view.scale / 2 ** zoom];
    const pixelsPerMetre = view.scale / worldMetres(unproject(view.center).latitude);
    const [across, down] = [Math.max(view.x, view.width - view.x), Math.max(view.y, view.height - view.y)];
    const [east, south] = view.turn ? [Math.hypot(across, down), Math.hypot(across, down)] : [across, down];
    const [middleX, middleY] = [view.center.x * count, view.center.y * count];
    for (let y = Math.max(Math.floor(middleY - south / side), 0); y < Math.min(middleY + south / side, count); y++) {
      for (let x = Math.floor(middleX - east / side); x < middleX + east / side; x++) {
        pen.save();
        pen.translate(view.x, view.y);
        pen.rotate(view.turn ?? 0);
        pen.scale(side, side);
        pen.translate(x - middleX, y - middleY);
        drawTile(pen, this.#tile(zoom, x & (count - 1), y) ?? [], colours, side, pixelsPerMetre);
        pen.restore();
      }
    }
  }

  /**
   * @param {number} zoom
   * @param {number} x
   * @param {number} y
   */
  #tile(zoom, x, y) {
    const key = `${zoom}/${x}/${y}`;
    const strokes = this.#tiles.get(key);
    if (!this.#tiles.delete(key)) this.#load(key, 2 ** zoom, x, y);
    this.#tiles.set(key, strokes);
    if (this.#tiles.size > MAX_TILES) this.#tiles.delete(this.#tiles.keys().next().value ?? "");
    return strokes;
  }

  /**
   * @param {string} key
   * @param {number} count Tiles across the world.
   * @param {number} x
   * @param {number} y
   */
  async #load(key, count, x, y) {
    try {
      const response = await fetch(`v1/roads/${key}`);
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      this.#tiles.set(key, strokesOf((await response.json()).features, count, x, y));
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      this.#tiles.delete(key);
    }
    this.#changed();
  }
}

/**
 * @param {Feature[]} features
 * @param {number} count
 * @param {number} left
 * @param {number} top
 * @returns {Stroke[]} The lowest and narrowest first.
 */
function strokesOf(features, count, left, top) {
  /** @type {Map<string, Stroke>} */
  const strokes = new Map();
  for (const { properties: road, geometry } of features) {
    const look = { metres: road.link ? 5 : WIDTH_METRES[road.class], major: MAJOR.includes(road.class), layer: Math.sign(road.layer ?? 0) };
    const stroke = strokes.get(JSON.stringify(look)) ?? { ...look, path: new Path2D() };
    strokes.set(JSON.stringify(look), stroke);
    for (const line of geometry.coordinates) {
      line.forEach(([longitude, latitude], i) => {
        const { x, y } = project({ latitude, longitude });
        const east = x - left / count;
        stroke.path[i ? "lineTo" : "moveTo"]((east - Math.round(east)) * count, y * count - top);
      });
    }
  }
  return [...strokes.values()].sort((a, b) => a.layer - b.layer || Number(a.major) - Number(b.major) || a.metres - b.metres);
}

/**
 * @param {CanvasRenderingContext2D} pen Set so that the tile has side 1.
 * @param {Stroke[]} strokes
 * @param {Colours} colours
 * @param {number} side In pixels.
 * @param {number} pixelsPerMetre
 */
function drawTile(pen, strokes, colours, side, pixelsPerMetre) {
  pen.beginPath();
  pen.rect(-1 / side, -1 / side, 1 + 2 / side, 1 + 2 / side); // a pixel over, so that no seam shows
  pen.clip();
  pen.lineJoin = "round";
  for (const layer of [-1, 0, 1]) {
    for (const edge of [true, false]) {
      // A bridge's edges end square, so that they do not cross the road that leads on to it.
      pen.lineCap = edge && layer !== 0 ? "butt" : "round";
      for (const { path, metres, major } of strokes.filter((stroke) => stroke.layer === layer)) {
        const pixels = Math.max(metres * pixelsPerMetre, metres / 3.5);
        pen.lineWidth = (pixels + (edge ? (layer > 0 && pixelsPerMetre > 0.25 ? 4 : 1.5) : 0)) / side;
        pen.strokeStyle = edge ? colours.edge : layer < 0 ? colours.tunnel : major ? colours.major : colours.minor;
        pen.stroke(path);
      }
    }
  }
}
