// The live hazards. The list of events is the truth about those that were
// reported here; the feed brings each change sooner, and other stations' too.

import { now } from "../config.js";
import { readDenm } from "../denm.js";
import { project, quadkeyOfTopic, tileOf } from "../geo.js";
import { listEvents } from "./api.js";
import { outlineOf } from "./area.js";

/** @import { Point, Position, Tile } from "../geo.js" */
/** @import { Area, Outline } from "./area.js" */

/**
 * @typedef {Position & {id: string, sensor: string, actionId: {stationId: number, sequenceNumber: number},
 *   referenceTime: number, causeCode: number, subCause: number, relevanceDistance: number, area?: Area,
 *   validity: number, expiresAt: string, topics: string[], speedLimit?: number, quality: number,
 *   heading?: number, speed?: number, trafficDirection?: string, trace?: Position[]}} Report An event of GET /v1/events.
 */

/**
 * @typedef {{key: string, id?: string, revision: number, expiresAt: string, terminated: boolean, replayed?: boolean,
 *   center: Position, area?: Area, topics: string[], packet: Record<string, any>}} Notice A warning of the feed.
 */

/**
 * @typedef {object} Hazard
 * @property {string} key
 * @property {number} revision
 * @property {number} expiry
 * @property {number} cause
 * @property {Position} position
 * @property {Point} point
 * @property {Outline | undefined} outline
 * @property {Map<string, Tile>} tiles By quadkey.
 * @property {Report} [report] Without one it cannot be changed from here.
 */

/** The list is read this often even without news, as an ordinary broker carries none. */
const POLL = 5000;
const MAX_HAZARDS = 20000;

/**
 * @param {Position} position
 * @param {Position} center
 * @param {{area?: Area, topics: string[], expiresAt: string}} source
 */
const placed = (position, center, { area, topics, expiresAt }) => ({
  position,
  point: project(position),
  outline: area && outlineOf(area, center),
  tiles: new Map(topics.map(quadkeyOfTopic).map((key) => [key, tileOf(key)])),
  expiry: Date.parse(expiresAt),
});

export class Hazards {
  /** @type {Map<string, Hazard>} In the order of their first appearance. */
  live = new Map();
  /** Whether the list has been read yet. */
  loaded = false;
  /** @type {Map<string, number>} The revisions that ended hazards since the list was last asked for. */
  #ended = new Map();
  #changed;
  #reading = false;
  #due = Infinity;
  #earliest = 0;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
  }

  /** Forgets what only the feed has told: a new stream tells it again if it still holds. */
  restart() {
    for (const { key, report } of this.live.values()) if (!report) this.live.delete(key);
    this.refresh();
  }

  /** @param {Notice} notice */
  hear(notice) {
    const { key, revision } = notice;
    const held = this.live.get(key);
    if (held && held.revision >= revision) return;
    if (notice.terminated) {
      this.live.delete(key);
      if (this.#reading) this.#ended.set(key, revision);
    } else if (held || this.live.size < MAX_HAZARDS) {
      const { cause = 0, position = notice.center } = readDenm(notice.packet.message) ?? {};
      this.live.set(key, { key, revision, cause, report: held?.report, ...placed(position, notice.center, notice) });
      if (notice.id) this.refresh();
    }
    this.#changed();
  }

  /** Drops what has expired, and reads the list when that is due. */
  tick() {
    const before = this.live.size;
    for (const { key, expiry } of this.live.values()) if (expiry <= now()) this.live.delete(key);
    if (this.live.size !== before) this.#changed();
    if (performance.now() >= this.#due) this.refresh();
  }

  /** Reads the list now, or on a later tick: a busy edge is left alone four fifths of the time. */
  async refresh() {
    const start = performance.now();
    this.#due = 0;
    if (this.#reading || start < this.#earliest) return;
    [this.#reading, this.#due] = [true, start + POLL];
    const before = new Map(this.live);
    try {
      this.#merge(await listEvents(), before);
    } catch {
      this.#due = 0; // the feed shows what is wrong
    } finally {
      this.#reading = false;
      this.#ended.clear();
      this.#earliest = performance.now() + Math.min(4 * (performance.now() - start), POLL);
    }
  }

  /**
   * @param {Report[]} reports
   * @param {Map<string, Hazard>} before What was held when they were asked for; the rest is newer than they are.
   */
  #merge(reports, before) {
    for (const report of reports) {
      const key = `${report.actionId.stationId}/${report.actionId.sequenceNumber}`;
      const [held, revision] = [this.live.get(key), report.referenceTime];
      before.delete(key);
      if (revision < Math.max(held?.revision ?? 0, this.#ended.get(key) ?? 0)) continue;
      if (held?.report?.referenceTime === revision && held.tiles.size === report.topics.length) continue;
      this.live.set(key, { key, revision, cause: report.causeCode, report, ...placed(report, report, report) });
    }
    for (const [key, hazard] of before) if (hazard.report && this.live.get(key) === hazard) this.live.delete(key);
    this.loaded = true;
    this.#changed();
  }
}
