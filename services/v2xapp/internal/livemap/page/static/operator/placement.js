// Where the hazard in the form is: a point, a stretch that follows the road, or an area.

import { length } from "../format.js";
import { course, wrap } from "../geo.js";
import { Problem, post } from "./api.js";
import { lengthOf, pairsOf, positionsOf } from "./area.js";
import { nearestDrawnRoad } from "./snap.js";

/** @import { Position } from "../geo.js" */
/** @import { Area } from "./area.js" */
/** @import { Report } from "./hazard.js" */
/** @typedef {"point" | "stretch" | "area"} Shape */
/** @typedef {Position & {heading: number, oneWay: boolean, name?: string, ref?: string, lanes?: number}} Road A match of POST /v1/approaches. */

/** A polygon with more corners is kept as it is. */
const MAX_CORNERS = 60;

/** @param {unknown} error */
const hasNoRoads = (error) => error instanceof Problem && [404, 501].includes(error.status);

export class Placement {
  /** @type {Shape} */
  shape = "point";
  /** @type {Position[]} The point, the places that a stretch goes through, or an area's corners. */
  stops = [];
  /** @type {Position[][]} The way from each stop of a stretch to the next. */
  legs = [];
  /** @type {Road | undefined} At the first stop. */
  road;
  /** @type {Road | undefined} The other carriageway, beside a one-way road. */
  opposite;
  /** @type {Area | undefined} The event's own area, where this page cannot draw one like it. */
  ownArea;
  /** What the operator should check. */
  warning = "";
  /** Whether it differs from the event that was opened. */
  moved = true;
  /** Whether the road map has yet to answer. */
  pending = false;
  /** Resolves once the road map has answered for all that was done. */
  settled = Promise.resolve();
  /** @type {Position | undefined} The position of an area's event, until its corners are changed. */
  #inside;
  /** Whether the operator has yet to choose a shape, so that a second click makes a stretch. */
  #open = true;
  #changed;

  /**
   * @param {Report | undefined} report
   * @param {() => void} changed
   */
  constructor(report, changed) {
    this.#changed = changed;
    if (!report) return;
    const [at, { area, zone }] = [{ latitude: report.latitude, longitude: report.longitude }, report];
    [this.stops, this.ownArea, this.moved, this.#open] = [[at], area, false, false];
    if (zone) {
      const line = positionsOf(zone.coordinates);
      [this.shape, this.stops, this.legs] = ["stretch", [line[0], line[line.length - 1]], [line]];
    } else if (area && !area.shape && area.type === "Polygon" && area.coordinates.length === 1 && area.coordinates[0].length <= MAX_CORNERS) {
      [this.shape, this.stops, this.ownArea, this.#inside] = ["area", positionsOf(area.coordinates[0]).slice(0, -1), undefined, at];
    }
    this.#then(() => this.#match(false));
  }

  get complete() {
    return this.stops.length >= { point: 1, stretch: 2, area: 3 }[this.shape];
  }

  /** The hazard's own position. */
  get position() {
    const [first] = this.stops;
    if (this.shape !== "area" || !first) return first;
    const mean = (/** @type {(stop: Position) => number} */ of) => this.stops.reduce((sum, stop) => sum + of(stop), 0) / this.stops.length;
    return this.#inside ?? { latitude: mean((stop) => stop.latitude), longitude: wrap(first.longitude + mean((stop) => wrap(stop.longitude - first.longitude))) };
  }

  /** A stretch, in driving order. */
  get line() {
    return this.legs.flatMap((leg, i) => leg.slice(i ? 1 : 0));
  }

  /** What a click on the map does next. */
  get instruction() {
    if (this.stops.length === 0) return this.shape === "area" ? "Click the first corner of the area" : "Click the road where the hazard is, or begins";
    if (this.shape === "area") return this.complete ? "Click to add a corner, or drag one" : "Click the next corner";
    if (this.shape === "stretch") return this.complete ? "Drag an end to move it, or click further on to extend the stretch" : "Click where the stretch ends, in the direction of travel";
    return this.#open ? "Drag the marker to move it, or click further along the road for a stretch" : "Drag the marker or click the map to move it";
  }

  /** The members of a report that say where it is. */
  values() {
    const ring = pairsOf([...this.stops, this.stops[0]]);
    return {
      ...this.position,
      zone: this.shape === "stretch" ? { type: "LineString", coordinates: pairsOf(this.line) } : undefined,
      area: this.shape === "area" ? /** @type {Area} */ ({ type: "Polygon", coordinates: [ring] }) : undefined,
    };
  }

  /** @param {Shape} shape */
  setShape(shape) {
    this.#edit(async () => {
      const kept = this.shape === "area" ? [this.position ?? []].flat() : this.stops.slice(0, 1);
      [this.shape, this.stops, this.legs, this.#open, this.#inside, this.ownArea] = [shape, kept, [], false, undefined, undefined];
      await this.#match(true);
    });
  }

  /**
   * @param {Position} clicked
   * @param {number} scale The map's, in pixels across the world.
   */
  click(clicked, scale) {
    this.#edit(async () => {
      const position = this.shape === "area" ? clicked : await nearestDrawnRoad(clicked, scale);
      if (this.shape === "point" && this.stops.length > 0 && !this.#open) return this.#move(position);
      if (this.shape === "point" && this.stops.length > 0) this.shape = "stretch";
      [this.stops, this.#inside] = [[...this.stops, position], undefined];
      if (this.stops.length === 1) await this.#match(true);
      else if (this.shape === "stretch") await this.#route(this.stops.length - 2);
    });
  }

  undo() {
    this.#edit(async () => {
      [this.stops, this.legs, this.#inside] = [this.stops.slice(0, -1), this.legs.slice(0, -1), undefined];
      if (this.stops.length === 0) this.road = undefined;
    });
  }

  /**
   * @param {number} index
   * @param {Position} dropped
   * @param {number} scale The map's.
   */
  drag(index, dropped, scale) {
    this.#edit(async () => {
      const position = this.shape === "area" ? dropped : await nearestDrawnRoad(dropped, scale);
      if (this.shape === "point") return this.#move(position);
      [this.stops, this.#inside, this.ownArea] = [this.stops.with(index, position), undefined, undefined];
      if (this.shape === "area") return;
      if (index === 0) await this.#match(true);
      for (const leg of [index - 1, index]) if (this.legs[leg]) await this.#route(leg);
    });
  }

  /** @param {Position} position Moves the hazard there, and its stretch or area with it. */
  moveTo(position) {
    this.#edit(() => this.#move(position));
  }

  /** @param {Position} position */
  async #move(position) {
    const from = this.position ?? position;
    const shift = (/** @type {Position} */ { latitude, longitude }) => ({ latitude: latitude + position.latitude - from.latitude, longitude: wrap(longitude + position.longitude - from.longitude) });
    const shiftPairs = (/** @type {number[][]} */ pairs) => pairsOf(positionsOf(pairs).map(shift));
    const area = this.ownArea;
    if (area && !area.shape) this.ownArea = area.type === "Polygon" ? { ...area, coordinates: area.coordinates.map(shiftPairs) } : { ...area, coordinates: shiftPairs(area.coordinates) };
    this.stops = this.stops.length > 0 ? this.stops.map(shift) : [position];
    [this.legs, this.#inside] = [this.legs.map((leg) => leg.map(shift)), this.#inside && position];
    await this.#match(true);
    for (const leg of this.legs.keys()) await this.#route(leg);
    if (this.legs.length > 0 || (area && !area.shape)) this.warning ||= `Its ${this.legs.length > 0 ? "stretch" : "area"} has moved with it. Check that it still fits the road.`;
  }

  /** @param {number} heading Puts a point on the carriageway whose traffic goes that way. */
  face(heading) {
    if (this.shape === "point" && this.road?.oneWay !== false) this.#edit(() => this.#match(true, heading));
  }

  reverse() {
    this.#edit(async () => {
      [this.stops, this.legs, this.ownArea] = [this.stops.toReversed(), this.legs.toReversed().map((leg) => leg.toReversed()), undefined];
      await this.#match(false);
      for (const leg of this.legs.keys()) await this.#route(leg);
    });
  }

  /** @param {() => Promise<void>} step */
  #edit(step) {
    this.#then(() => {
      [this.moved, this.warning] = [true, ""];
      return step();
    });
  }

  /** @param {() => Promise<void>} step Runs after those before it, since a click can come before the road map's answer to the last. */
  #then(step) {
    const settled = this.settled.then(step).catch(reportError).then(() => {
      this.pending = this.settled !== settled;
      this.#changed();
    });
    [this.settled, this.pending] = [settled, true];
  }

  /**
   * @param {boolean} snap Whether to move the first stop on to the road.
   * @param {number} [heading] Of the traffic, where that is known.
   */
  async #match(snap, heading) {
    if (this.shape === "area" || this.stops.length === 0) return void (this.road = undefined);
    const ask = (/** @type {number | undefined} */ towards) => post("v1/approaches", { ...this.stops[0], heading: towards, distance: 1 });
    try {
      const { match, road } = await ask(heading);
      const other = road?.oneWay ? (await ask((road.heading + 180) % 360)).road : undefined;
      [this.road, this.opposite] = [road, other?.oneWay ? other : undefined];
      if (road && snap) this.stops = this.stops.with(0, { latitude: road.latitude, longitude: road.longitude });
      if (!road && snap) this.warning = match === "ambiguous" ? "Two roads are equally near. Choose the direction, or zoom in and move it." : "No road is here. Zoom in and move it on to one.";
    } catch (error) {
      this.road = undefined;
      if (!hasNoRoads(error)) this.warning = "The road map does not answer.";
    }
  }

  /** @param {number} index Finds that leg anew. Without a way along the road, it keeps its shape between its new ends. */
  async #route(index) {
    const [from, to, old] = [this.stops[index], this.stops[index + 1], this.legs[index] ?? []];
    const { metres, bearing } = course(from, to);
    const isDetour = (/** @type {Position[]} */ way) => lengthOf(way) > 3 * metres + 200;
    const ask = async (/** @type {number | undefined} */ heading) =>
      positionsOf((await post("v1/stretch", { from: { ...from, heading: index === 0 ? heading : undefined }, to: { ...to, heading } })).coordinates);
    try {
      // A click that missed its carriageway is taken for the one that runs this way.
      let line = await ask(undefined).catch(() => ask(bearing));
      const other = isDetour(line) ? await ask(bearing).catch(() => line) : line;
      if (!isDetour(other)) line = other;
      [this.legs[index], this.stops] = [line, this.stops.toSpliced(index, 2, line[0], line[line.length - 1])];
      if (index === 0) await this.#match(false, course(line[0], line[1]).bearing);
      this.warning = isDetour(line) ? `Traffic needs ${length(lengthOf(line))} to get there. Check the carriageway and the direction.` : "";
    } catch (error) {
      this.legs[index] = [from, ...old.slice(1, -1), to];
      if (!hasNoRoads(error)) this.warning = "No road leads from the one point to the other in this direction, so the stretch may not follow one.";
      else if (old.length > 2) this.warning = "This edge has no road map. Check that the stretch still follows the road.";
    }
  }
}
