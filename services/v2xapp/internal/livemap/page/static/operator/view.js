// The part of the world that is on the screen.

/** @import { Point, Tile } from "../geo.js" */

export class View {
  /**
   * @param {Point} center
   * @param {number} zoom Leaflet's, at which a tile of that zoom is 256 pixels wide.
   * @param {number} width
   * @param {number} height
   */
  constructor(center, zoom, width, height) {
    this.center = center;
    this.zoom = zoom;
    /** Pixels across the world. */
    this.scale = 256 * 2 ** zoom;
    this.width = width;
    this.height = height;
  }

  /** @param {number} x Taken in the nearest copy of the world. */
  x(x) {
    const east = x - this.center.x;
    return (east - Math.round(east)) * this.scale + this.width / 2;
  }

  /** @param {number} y */
  y(y) {
    return (y - this.center.y) * this.scale + this.height / 2;
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} margin
   */
  shows(x, y, margin) {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  /**
   * A tile's left, top and side in pixels, or nothing if it is off the screen.
   * @param {Tile} tile
   */
  square({ x, y, zoom }) {
    const side = this.scale / 2 ** zoom;
    const [middleX, middleY] = [this.x((x + 0.5) / 2 ** zoom), this.y((y + 0.5) / 2 ** zoom)];
    return this.shows(middleX, middleY, side / 2) ? [middleX - side / 2, middleY - side / 2, side] : undefined;
  }

  /**
   * @param {number} zoom
   * @returns {Generator<Tile>}
   */
  *tiles(zoom) {
    const [count, across, down] = [2 ** zoom, this.width / 2 / this.scale, this.height / 2 / this.scale];
    for (let y = Math.max(Math.floor((this.center.y - down) * count), 0); y < Math.min((this.center.y + down) * count, count); y++) {
      for (let x = Math.floor((this.center.x - across) * count); x < (this.center.x + across) * count; x++) yield { x, y, zoom };
    }
  }
}
