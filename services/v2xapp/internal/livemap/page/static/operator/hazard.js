// One event as the page holds it, and the words for it.

import { SUB_CAUSES, WRONG_WAY, causeName } from "../causes.js";
import { now } from "../config.js";
import { compass, duration, length, moment } from "../format.js";
import { course, project, quadkeyOfTopic, tileOf, worldMetres } from "../geo.js";
import { lengthOf, outlineOf, positionsOf, projectLine, reachOf } from "./area.js";

/** @import { Point, Position, Tile } from "../geo.js" */
/** @import { Area, Outline } from "./area.js" */

/** @typedef {{count?: number, closed?: number[], hazard?: number}} Lanes */

/**
 * @typedef {Position & {id: string, sensor: string, source?: string, actionId: {stationId: number, sequenceNumber: number},
 *   referenceTime: number, causeCode: number, subCause: number, relevanceDistance: number, area?: Area, validity: number,
 *   detectedAt: string, expiresAt: string, topics?: string[], speedLimit?: number, quality: number, heading?: number, speed?: number,
 *   trafficDirection?: string, trace?: Position[], traces?: Position[][], zone?: {coordinates: number[][]}, lanes?: Lanes, roadType?: string,
 *   startsAt?: string, endsAt?: string, lease?: number, note?: string, parts?: number[], state?: "live" | "planned"}} Report An event of GET /v1/events.
 */

/** @typedef {Report & {time: string, actor: string, change: string, suppressedUntil?: string}} Entry One of GET /v1/history. */

/** Begins the id of an event that was reported on this page. */
export const MAP_PREFIX = "map-";

/** @type {Record<string, string>} */
export const CHANGES = {
  created: "Reported",
  planned: "Planned",
  started: "Started",
  updated: "Changed",
  cancelled: "Cancelled",
  suppressed: "False alarm",
  expired: "Ended",
  removed: "Removed",
};

/** @type {Record<string, string>} */
const ARRIVALS = { radio: "by radio", uplink: "from a vehicle", interchange: "from the interchange", neighbour: "from another edge" };

/** @param {string} text Without case and accents, for searching. */
export const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** @param {{actionId: Report["actionId"]}} report */
export const keyOf = ({ actionId }) => `${actionId.stationId}/${actionId.sequenceNumber}`;

/** @param {Entry} entry Such as "Cancelled by anna". */
export const changeWords = ({ change, actor }) => (CHANGES[change] ?? change) + (["edge", "anonymous", ""].includes(actor) ? "" : ` by ${actor}`);

/** @param {Report} report The heading of the traffic that is warned, where one direction is. */
export function trafficHeading({ zone, heading, causeCode, trafficDirection }) {
  if (trafficDirection === "allTrafficDirections") return undefined;
  const line = positionsOf(zone?.coordinates ?? []);
  const degrees = zone ? course(line[0], line[line.length - 1]).bearing : heading;
  const against = trafficDirection === "oppositeTraffic" || (causeCode === WRONG_WAY && !zone);
  return degrees !== undefined && against ? (degrees + 180) % 360 : degrees;
}

/**
 * What a report says beside its cause, each as a name, a value and a short form.
 * @param {Report} report
 */
export function particulars(report) {
  const { zone, lanes, speedLimit, trafficDirection, causeCode, subCause } = report;
  const [facts, heading, kind] = [/** @type {string[][]} */ ([]), trafficHeading(report), SUB_CAUSES[causeCode]?.[subCause - 1]];
  if (kind) facts.push(["Kind", kind, kind]);
  if (zone) facts.push(["Stretch", ...Array(2).fill(length(lengthOf(positionsOf(zone.coordinates))))]);
  if (heading !== undefined) facts.push(["Traffic", `heading ${compass(heading)}`, `${compass(heading)}bound`]);
  else if (trafficDirection === "allTrafficDirections") facts.push(["Traffic", "all directions", "all directions"]);
  if (lanes?.closed) facts.push(["Closed", `${lanes.closed.length === 1 ? "lane" : "lanes"} ${lanes.closed.join(", ")} of ${lanes.count}`, `${lanes.closed.length} of ${lanes.count} lanes closed`]);
  if (lanes?.hazard !== undefined) {
    const lane = { "-1": "off the road", 0: "inner hard shoulder", 14: "hard shoulder" }[lanes.hazard] ?? `lane ${lanes.hazard}`;
    facts.push(["Lane", lane, lane]);
  }
  if (speedLimit) facts.push(["Speed limit", ...Array(2).fill(`${speedLimit} km/h`)]);
  return facts;
}

/** One revision of an event. There may be many thousands, so what takes work is made when it is first needed. */
export class Hazard {
  /** @type {Outline | undefined} */
  #outline;
  /** @type {Point[] | undefined} */
  #zone;
  /** @type {Map<string, Tile> | undefined} */
  #tiles;
  /** @type {string | undefined} */
  #text;
  #center;

  /**
   * @param {{key: string, revision: number, cause: number, position: Position, center: Position, area?: Area, topics?: string[], expiresAt: string}} sent
   * @param {Report} [report] Without one, only the DENM is known.
   * @param {Entry} [ending] The change that made it past.
   */
  constructor({ key, revision, cause, position, center, area, topics, expiresAt }, report, ending) {
    this.key = key;
    this.revision = revision;
    this.cause = cause;
    this.position = position;
    this.point = project(position);
    this.area = area;
    this.topics = topics;
    this.#center = center;
    /** How far it reaches from its point, in Mercator units. */
    this.reach = area ? (reachOf(area, center) + course(position, center).metres) / worldMetres(position.latitude || 0) : 0;
    this.expiry = Date.parse(expiresAt);
    this.report = report;
    this.ending = ending;
    /** @type {"live" | "planned" | "past"} */
    this.state = ending ? "past" : (report?.state ?? "live");
    /** When it began, by which the list is ordered. Later revisions keep it. */
    this.since = report ? Date.parse(report.startsAt ?? report.detectedAt) : now();
  }

  /**
   * @param {Report} report
   * @param {Entry} [ending]
   */
  static of(report, ending) {
    const key = keyOf(report) + (ending ? ` ${ending.time}` : "");
    const position = { latitude: report.latitude, longitude: report.longitude };
    return new Hazard({ ...report, key, revision: report.referenceTime, cause: report.causeCode ?? 0, position, center: position }, report, ending);
  }

  /** The history keeps no place of another station's event. */
  get placed() {
    return Number.isFinite(this.point.x);
  }

  get outline() {
    return (this.#outline ??= this.area && outlineOf(this.area, this.#center));
  }

  get zone() {
    return (this.#zone ??= projectLine(positionsOf(this.report?.zone?.coordinates ?? [])));
  }

  /** Points that the map must show for all of it to be seen. */
  get corners() {
    if (!this.placed) return [];
    const outline = this.area?.shape ? undefined : this.outline;
    const [points, margin] = outline ? [[this.point, ...outline.lines[0]], outline.width / 2] : [[this.point], this.reach];
    const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
    return [{ x: Math.min(...xs) - margin, y: Math.min(...ys) - margin }, { x: Math.max(...xs) + margin, y: Math.max(...ys) + margin }];
  }

  /** By quadkey. */
  get tiles() {
    return (this.#tiles ??= new Map((this.topics ?? []).map(quadkeyOfTopic).map((key) => [key, tileOf(key)])));
  }

  /** Whether another station sent it. */
  get foreign() {
    return !this.report || this.report.source !== undefined || this.ending?.change === "removed";
  }

  /** Whether a sensor or a feed reported it, and may do so again. */
  get automatic() {
    return !this.foreign && !this.report?.id.startsWith(MAP_PREFIX);
  }

  /** Who reported it. */
  get origin() {
    const { sensor, source = "" } = this.report ?? {};
    if (this.foreign) return [`Station ${this.key.split("/")[0]}`, ARRIVALS[source]].filter(Boolean).join(", ");
    return sensor || (this.automatic ? "Unnamed source" : "This map");
  }

  /** All that a search looks in. */
  get text() {
    const { report, ending } = this;
    return (this.#text ??= fold(
      [causeName(this.cause), this.origin, report?.id, report?.note, ending && changeWords(ending), report && particulars(report).map((fact) => fact[2])].join(" "),
    ));
  }

  /** Its time, in a few words. */
  when() {
    if (this.ending) return moment(Date.parse(this.ending.time), now());
    if (this.state === "planned") return `from ${moment(this.since, now())}`;
    // A sensor or a lease is renewed again and again, so its time left says little.
    if (this.automatic && (!this.report?.endsAt || this.report.lease)) return `for ${duration(now() - this.since)}`;
    return `${duration(this.expiry - now())} left`;
  }
}
