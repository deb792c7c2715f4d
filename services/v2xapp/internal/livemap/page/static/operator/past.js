// The events that have ended, newest first, from the history.

import { explain, get, historyAsCsv } from "./api.js";
import { Hazard } from "./hazard.js";

/** @import { Entry } from "./hazard.js" */

const ENDINGS = ["cancelled", "suppressed", "expired", "removed"];
const PAGE = 500;
const POLL = 3000;
/** An entry may be stored a little after a later one has been read. In milliseconds. */
const OVERLAP = 5000;

export class Past {
  /** @type {Hazard[]} */
  events = [];
  /** Grows with every change. */
  version = 0;
  /** How many pages have been read. */
  pages = 0;
  /** The time back to which the history has been read, in Unix milliseconds. */
  oldest = 0;
  fault = "";
  /** @type {{sensor?: string, until?: string}} */
  #filter = {};
  /** @type {string | undefined} */
  #next;
  #newest = 0;
  #readAt = -Infinity;
  /** @type {object | undefined} The filter that is being read with. */
  #reading;
  #changed;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
  }

  get hasOlder() {
    return this.#next !== undefined;
  }

  /**
   * Keeps up with the history. It is called for as long as the past is shown.
   * @param {{sensor?: string, until?: string}} filter
   */
  follow(filter) {
    if (JSON.stringify(filter) !== JSON.stringify(this.#filter)) this.#reset(filter);
    if (performance.now() < this.#readAt + POLL) return;
    this.#read(this.pages > 0 && this.#newest ? { since: new Date(this.#newest - OVERLAP).toISOString() } : {});
  }

  /** Has the next call of follow read at once. */
  refresh() {
    this.#readAt = -Infinity;
  }

  readOlder() {
    if (this.hasOlder) this.#read({ next: this.#next });
  }

  /** Saves every change that the filter allows. The byte-order mark tells a spreadsheet that it is UTF-8. */
  async save() {
    const href = URL.createObjectURL(new Blob(["\uFEFF", await historyAsCsv(this.#filter)], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: "tilecast-history.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  /** @param {{sensor?: string, until?: string}} filter */
  #reset(filter) {
    [this.#filter, this.events, this.pages, this.#next, this.#newest, this.#readAt] = [{ ...filter }, [], 0, undefined, 0, -Infinity];
    this.version++;
  }

  /** @param {{since?: string, next?: string}} range */
  async #read(range) {
    const filter = this.#filter;
    if (this.#reading === filter) return;
    [this.#reading, this.#readAt] = [filter, performance.now()];
    try {
      const page = await get("v1/history", { ...filter, ...range, order: "newest", limit: PAGE });
      if (filter === this.#filter) this.#take(page, range.since !== undefined);
    } catch (error) {
      this.fault = explain(error);
    }
    if (this.#reading === filter) this.#reading = undefined;
    this.#changed();
  }

  /**
   * @param {{entries: Entry[], next?: string}} page
   * @param {boolean} newer
   */
  #take({ entries, next }, newer) {
    this.fault = "";
    if (newer && next && entries.length > 0) return this.#reset(this.#filter); // more has happened than a page holds
    const known = new Set(this.events.map(({ key }) => key));
    const ended = entries.filter(({ change }) => ENDINGS.includes(change)).map((entry) => Hazard.of(entry, entry)).filter(({ key }) => !known.has(key));
    this.events = newer ? [...ended, ...this.events] : [...this.events, ...ended];
    const times = entries.map(({ time }) => Date.parse(time));
    this.#newest = Math.max(this.#newest, ...times);
    if (!newer) [this.#next, this.pages, this.oldest] = [next, this.pages + 1, times.at(-1) ?? this.oldest];
    this.version++;
  }
}
