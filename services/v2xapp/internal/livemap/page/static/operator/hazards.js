// The live and the planned hazards. The lists of events are the truth; the stream brings each change sooner.

import { now } from "../config.js";
import { readDenm } from "../denm.js";
import { get } from "./api.js";
import { Hazard, keyOf } from "./hazard.js";

/** @import { Position } from "../geo.js" */
/** @import { Area } from "./area.js" */
/** @import { Report } from "./hazard.js" */

/**
 * @typedef {{key: string, id?: string, revision: number, expiresAt: string, terminated: boolean, replayed?: boolean, event?: Report,
 *   part?: number, center: Position, area?: Area, topics: string[], packet: Record<string, any>}} Notice A warning of the stream.
 */

/** The lists are read this often, as the stream tells nothing of plans and leases. Long ones take so many milliseconds more for each event. */
const [POLL, POLL_EACH] = [5000, 4];
const MAX_HAZARDS = 50000;

export class Hazards {
  /** @type {Map<string, Hazard>} */
  live = new Map();
  /** @type {Map<string, Hazard>} */
  planned = new Map();
  /** Whether the lists have been read yet. */
  loaded = false;
  /** Whether to ask for each event's tiles, which only an engineer sees. */
  withTiles = false;
  /** Grows with every change. */
  version = 0;
  /** @type {Map<string, number>} The revisions that ended hazards since the lists were last asked for. */
  #ended = new Map();
  /** @type {Set<string>} The further DENMs of long zones, which are no hazards of their own. */
  #parts = new Set();
  #changed;
  #reading = false;
  #due = Infinity;
  #earliest = 0;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = () => {
      this.version++;
      changed();
    };
  }

  /** @param {string} key */
  find(key) {
    return this.live.get(key) ?? this.planned.get(key);
  }

  /** Forgets what only the stream has told: a new one tells it again if it still holds. */
  restart() {
    for (const { key, report } of this.live.values()) if (!report) this.live.delete(key);
    this.refresh();
  }

  /** @param {Notice} notice */
  hear(notice) {
    const { key, revision, event, topics } = notice;
    const held = this.live.get(key);
    if ((held && held.revision >= revision) || notice.part || (notice.replayed && this.#parts.has(key))) return;
    if (notice.terminated) {
      this.remove(key, revision);
    } else if (event) {
      this.#put(Hazard.of({ ...event, topics }));
    } else {
      const { cause = 0, position = notice.center } = readDenm(notice.packet.message) ?? {};
      this.#put(new Hazard({ ...notice, cause, position }, held?.report));
      if (!notice.replayed) this.refresh();
    }
    this.#changed();
  }

  /**
   * @param {string} key
   * @param {number} revision The one that ended it.
   */
  remove(key, revision) {
    this.live.delete(key);
    this.planned.delete(key);
    if (this.#reading) this.#ended.set(key, revision);
    this.#changed();
  }

  /** @param {Hazard} hazard */
  #put(hazard) {
    const [held, table] = [this.find(hazard.key), hazard.state === "planned" ? this.planned : this.live];
    if (!held && table.size >= MAX_HAZARDS) return;
    if (held?.report && held.state === "live") hazard.since = held.since;
    this.planned.delete(hazard.key);
    table.set(hazard.key, hazard);
  }

  /** Drops what has expired, and reads the lists when that is due. */
  tick() {
    const [before, time] = [this.live.size, now()];
    for (const { key, expiry, report } of this.live.values()) {
      if (expiry > time) continue;
      if (report?.lease) this.#due = 0; // it may have been extended, which the stream does not tell
      else this.live.delete(key);
    }
    if (this.live.size !== before) this.#changed();
    if (performance.now() >= this.#due) this.#read();
  }

  /** Reads the lists now, or on a later tick: a busy edge is left alone four fifths of the time. */
  refresh() {
    this.#due = 0;
    this.#read();
  }

  async #read() {
    const start = performance.now();
    if (this.#reading || start < this.#earliest) return;
    [this.#reading, this.#due] = [true, start + POLL + POLL_EACH * (this.live.size + this.planned.size)];
    const [before, topics] = [new Map([...this.planned, ...this.live]), this.withTiles];
    try {
      // In this order, an event that starts meanwhile is in one list at least.
      const planned = await get("v1/events", { state: "planned", topics });
      const [live, foreign] = await Promise.all([get("v1/events", { topics }), get("v1/events", { origin: "foreign", topics }).catch(() => undefined)]);
      if (!foreign) for (const [key, hazard] of before) if (hazard.foreign) before.delete(key); // an earlier stack cannot list them
      this.#merge([...planned.events, ...live.events, ...(foreign?.events ?? [])], before);
    } catch {
      this.#due = 0; // the stream shows what is wrong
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
    this.#parts.clear();
    for (const report of reports) {
      const key = keyOf(report);
      const [held, revision] = [this.find(key), report.referenceTime];
      before.delete(key);
      for (const part of report.parts ?? []) this.#parts.add(`${report.actionId.stationId}/${part}`);
      if (revision < Math.max(held?.revision ?? 0, this.#ended.get(key) ?? 0)) continue;
      const same = held?.report?.referenceTime === revision && held.report.expiresAt === report.expiresAt && held.state === report.state;
      if (!same || (report.topics && report.topics.length !== held.topics?.length)) this.#put(Hazard.of(report));
    }
    for (const key of this.#parts) this.live.delete(key);
    for (const [key, hazard] of before) if (this.find(key) === hazard) (hazard.state === "live" ? this.live : this.planned).delete(key);
    this.loaded = true;
    this.#changed();
  }
}
