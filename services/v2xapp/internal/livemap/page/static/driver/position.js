// Where the driver is: by the browser, or on a simulated drive.

import { MAX_LATITUDE, course, destination } from "../geo.js";

/** @import { Position } from "../geo.js" */
/** @typedef {Position & {heading?: number, speed: number}} Fix In degrees from north, and m/s. */

/**
 * @typedef {object} Source
 * @property {() => Fix | undefined} fix
 * @property {string} fault Why there is no fix, if one is not simply still to come.
 * @property {() => void} stop
 */

/** A moving vehicle's fix is of no use after this many milliseconds. */
const FIX_LIFETIME = 15000;
/** A heading is taken from positions at least this many metres apart. */
const BASELINE = 15;

/**
 * @param {string | null} text "LAT,LON"
 * @returns {Position | undefined}
 */
export function parsePosition(text) {
  const [latitude, longitude, ...rest] = (text ?? "").split(",").map((part) => (part.trim() ? Number(part) : NaN));
  return Math.abs(latitude) <= MAX_LATITUDE && Math.abs(longitude) <= 180 && rest.length === 0 ? { latitude, longitude } : undefined;
}

/** @implements {Source} */
export class BrowserPosition {
  fault = "";
  /** @type {Fix | undefined} */
  #fix;
  /** @type {Position | undefined} */
  #anchor;
  #takenAt = 0;
  #watch = 0;

  constructor() {
    if (!isSecureContext) {
      this.fault = "A browser gives its position only to a page that came over HTTPS.";
      return;
    }
    this.#watch = navigator.geolocation.watchPosition(
      ({ coords }) => this.#take(coords),
      (error) => {
        this.#fix = undefined;
        this.fault = error.code === error.PERMISSION_DENIED ? "This page may not use your position. Allow it in the browser’s site settings." : "The browser cannot find your position.";
      },
      { enableHighAccuracy: true },
    );
  }

  /** @param {GeolocationCoordinates} coords */
  #take({ latitude, longitude, heading, speed, accuracy }) {
    const fix = { latitude, longitude, speed: speed ?? 0, heading: this.#fix?.heading };
    const moved = course((this.#anchor ??= fix), fix);
    if (moved.metres > Math.max(BASELINE, accuracy)) [this.#anchor, fix.heading] = [fix, moved.bearing];
    if (heading !== null && !Number.isNaN(heading)) fix.heading = heading;
    [this.#fix, this.#takenAt, this.fault] = [fix, performance.now(), ""];
  }

  fix() {
    // A browser says nothing more while it stands still.
    return this.#fix && (this.#fix.speed < 2 || performance.now() - this.#takenAt < FIX_LIFETIME) ? this.#fix : undefined;
  }

  stop() {
    navigator.geolocation?.clearWatch(this.#watch);
  }
}

/** @implements {Source} */
export class SimulatedDrive {
  fault = "";
  #fix;
  #movedAt = performance.now();

  /** @param {Required<Fix>} start */
  constructor(start) {
    this.#fix = start;
  }

  fix() {
    const seconds = (performance.now() - this.#movedAt) / 1000;
    const next = destination(this.#fix, this.#fix.heading, this.#fix.speed * seconds);
    this.#movedAt += 1000 * seconds;
    if (Math.abs(next.latitude) <= MAX_LATITUDE) this.#fix = { ...this.#fix, ...next };
    return this.#fix;
  }

  /**
   * @param {number} degrees To the right.
   * @param {number} kmh More speed.
   */
  steer(degrees, kmh) {
    const fix = this.fix();
    this.#fix = { ...fix, heading: (fix.heading + degrees + 360) % 360, speed: Math.min(Math.max(fix.speed + kmh / 3.6, 0), 250 / 3.6) };
  }

  stop() {}
}
