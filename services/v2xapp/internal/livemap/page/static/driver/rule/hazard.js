// The ways on which a vehicle can meet the event of one DENM. See table.js.

import { ENTER_OFF } from "./match.js";
import { lengthOf, nearest, planeAround, reversed, setsOut, turn } from "./plane.js";
import { LEAST_STEP } from "./trail.js";

/** @import { Line, Vector } from "./plane.js" */
/** @typedef {{line: Line, start: number, end: number}} Path A road in driving order, which the hazard occupies from start metres to its end. */
/** @typedef {{apex: Vector, heading: number, halfAngle: number, beyond: number, radius: number, departing: boolean}} Sector It stands for a road that the DENM does not describe. */

const WIDE_SECTOR = 45;
const NARROW_SECTOR = 25;
const SHORT_TRACE = 150;
const OPPOSITE = 120;
const WRONG_WAY_DRIVING = 14;
const WEATHER = [17, 18, 19];
const ON_FOOT = [11, 12];
const EVENT = { x: 0, y: 0 };

export class Hazard {
  /** @type {Path[]} */
  paths = [];
  /** @type {Sector[]} */
  sectors = [];
  /** The radius of an event that lies on every road around it, or else 0. */
  circle = 0;
  #radius;

  /** @param {import("../warning.js").Warning} warning */
  constructor({ position, radius, cause, heading: own, direction, roadside, ...lines }) {
    this.plane = planeAround(position ?? { latitude: 0, longitude: 0 });
    this.reach = this.#radius = radius;
    if (!position) return;
    let traces = lines.traces.map((trace) => trace.map(this.plane));
    const zone = lines.zone.map(this.plane);
    const stated = direction || !ON_FOOT.includes(cause) ? own : undefined;
    let heading = stated ?? (traces.length > 0 ? setsOut(traces[0]) + 180 : zone.length > 0 ? setsOut(zone) : NaN);
    if (Number.isNaN(heading) && WEATHER.includes(cause)) {
      this.circle = radius;
      return;
    }
    let [bothWays, mayEndHere] = [direction === "all", !roadside];
    if ((cause === WRONG_WAY_DRIVING && stated !== undefined) || direction === "opposite") {
      [heading, bothWays, mayEndHere] = [heading + 180, false, true];
      traces = traces.filter((trace) => turn(setsOut(trace) + 180, heading) <= 90);
    } else if (direction === "downstream" && zone.length === 0 && !Number.isNaN(heading)) {
      this.#addSector(EVENT, heading, WIDE_SECTOR, 0, true);
      return;
    }

    if (zone.length > 0) {
      const endsHere = mayEndHere && turn(setsOut(zone), heading) > OPPOSITE;
      if (bothWays || !endsHere) this.#addZone(zone, traces.filter((trace) => !bothWays || turn(setsOut(trace) + 180, setsOut(zone)) <= OPPOSITE));
      if (bothWays || endsHere) this.#addZone(reversed(zone), traces.flatMap((trace) => upstreamOf(zone[zone.length - 1], trace)));
    } else if (traces.length > 0) {
      this.#addTraces(traces, []);
      const ahead = setsOut(traces[0]);
      if (bothWays && !traces.some((trace) => turn(setsOut(trace), ahead) > OPPOSITE)) this.#addSector(EVENT, ahead, NARROW_SECTOR);
    } else {
      this.#addSector(EVENT, bothWays ? NaN : heading, WIDE_SECTOR);
    }
    this.reach += Math.max(0, ...this.paths.map((path) => path.end));
  }

  /**
   * @param {Vector} apex
   * @param {number} heading
   * @param {number} halfAngle
   */
  #addSector(apex, heading, halfAngle, beyond = 0, departing = false) {
    this.sectors.push({ apex, heading, halfAngle, beyond, radius: this.#radius, departing });
  }

  /**
   * @param {Line} zone In driving order.
   * @param {Line[]} traces Upstream from its start.
   */
  #addZone(zone, traces) {
    this.#addTraces(traces, zone.slice(1));
    if (traces.length > 0) return;
    this.paths.push({ line: zone, start: 0, end: lengthOf(zone) });
    this.#addSector(zone[0], setsOut(zone), WIDE_SECTOR);
  }

  /**
   * @param {Line[]} traces
   * @param {Vector[]} onward
   */
  #addTraces(traces, onward) {
    const short = traces.every((trace) => lengthOf(trace) < SHORT_TRACE);
    for (const approach of traces.map(reversed)) {
      const [line, start] = [[...approach, ...onward], lengthOf(approach)];
      this.paths.push({ line, start, end: lengthOf(line) });
      if (short) this.#addSector(line[0], setsOut(line), NARROW_SECTOR, start);
    }
  }
}

/**
 * What lies upstream of a point, if the trace passes it.
 * @param {Vector} point
 * @param {Line} trace
 * @returns {Line[]}
 */
function upstreamOf(point, trace) {
  const foot = nearest(trace, { at: point, course: NaN });
  const from = trace.findIndex((_, i) => lengthOf(trace.slice(0, i + 1)) > foot.along + LEAST_STEP);
  return foot.off <= ENTER_OFF && from > 0 ? [[point, ...trace.slice(from)]] : [];
}
