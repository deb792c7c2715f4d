// The list of live, planned or past events, with its search and filter.

import { ROADWORKS, causeName, signElement } from "../causes.js";
import { now } from "../config.js";
import { arrange, byId, element, setText } from "../dom.js";
import { count, moment } from "../format.js";
import { changeWords, fold, particulars } from "./hazard.js";

/** @import { Hazard } from "./hazard.js" */
/** @typedef {{item: HTMLElement, button: HTMLElement, when: HTMLElement, hazard: Hazard, index: number, movedAt: number}} Row */

/**
 * @typedef {object} Parts
 * @property {import("./hazards.js").Hazards} hazards
 * @property {import("./past.js").Past} past
 * @property {import("./sources.js").Sources} sources
 * @property {(hazard: Hazard) => void} open
 * @property {(hazard: Hazard) => void} dismiss
 * @property {(news: string) => void} toast
 * @property {() => void} changed
 */

/** Rows are made so many at a time, as the operator scrolls. */
const ROWS = 50;
/** A search reads so many pages of the history by itself. */
const SEARCHED_PAGES = 10;
/** A click this soon after its row has moved, in milliseconds, was meant for another. */
const REACTION = 400;
/** Values of the source filter. Any other is "=" and a sensor's name. */
const [ALL, FOREIGN] = ["", "foreign"];

const [search, until] = ["search", "past-until"].map((id) => byId(id, HTMLInputElement));
const source = byId("source", HTMLSelectElement);

/** @param {Hazard} hazard */
const sourceOf = (hazard) => (hazard.foreign ? FOREIGN : `=${hazard.report?.sensor}`);

export class HazardList {
  /** @type {Hazard[]} All that the tab, the search and the filter let through. The map shows the same. */
  matching = [];
  /** @type {Map<string, Row>} */
  #rows = new Map();
  #wanted = ROWS;
  #made = "";
  #parts;

  /** @param {Parts} parts */
  constructor(parts) {
    this.#parts = parts;
    byId("hazards").addEventListener("input", () => {
      [this.#wanted, byId("list").scrollTop] = [ROWS, 0];
      parts.past.refresh();
      parts.changed();
    });
    byId("more").addEventListener("click", () => this.#more());
    new IntersectionObserver(([{ isIntersecting }]) => isIntersecting && this.matching.length > this.#wanted && this.#more()).observe(byId("more"));
    byId("export").addEventListener("click", () => parts.past.save().catch(() => parts.toast("The history could not be saved.")));
  }

  get tab() {
    return /** @type {HTMLInputElement} */ (byId("tabs").querySelector(":checked")).value;
  }

  /** @param {"live" | "planned"} tab Shown whole, so that an event that has just been sent is in it. */
  reset(tab) {
    /** @type {HTMLInputElement} */ (byId(`tab-${tab}`).firstElementChild).checked = true;
    [search.value, source.value] = ["", ALL];
  }

  #more() {
    if (this.matching.length > this.#wanted) this.#wanted += ROWS;
    else this.#parts.past.readOlder();
    this.#parts.changed();
  }

  show() {
    const { hazards, past, sources } = this.#parts;
    if (this.tab === "past") {
      const end = until.value ? new Date(new Date(`${until.value}T23:59:59.999`).getTime() + 1).toISOString() : undefined;
      past.follow({ sensor: source.value.startsWith("=") ? source.value.slice(1) : undefined, until: end });
    }
    const inputs = JSON.stringify([this.tab, search.value, source.value, hazards.version, past.version, sources.all.length]);
    if (inputs !== this.#made) this.#filter();
    this.#made = inputs;
    if (this.tab === "past" && this.matching.length < ROWS && past.pages < SEARCHED_PAGES && !past.fault) past.readOlder();

    this.#rows = new Map(this.matching.slice(0, this.#wanted).map((hazard, index) => [hazard.key, this.#row(hazard, index)]));
    arrange(byId("hazard-list"), [...this.#rows.values()].map((row) => row.item));
    setText(byId("count-live"), hazards.loaded ? count(hazards.live.size) : "");
    setText(byId("count-planned"), hazards.loaded ? count(hazards.planned.size) : "");
    setText(byId("hazard-note"), this.#note());
    const rest = this.matching.length - this.#wanted;
    byId("more").hidden = rest <= 0 && !(this.tab === "past" && past.hasOlder);
    setText(byId("more"), rest > 0 ? `${count(rest)} more` : `Look before ${moment(past.oldest || now(), now())}`);
  }

  #filter() {
    const { hazards, past, sources } = this.#parts;
    const words = fold(search.value).split(/\s+/).filter(Boolean);
    const [live, planned] = [[...hazards.live.values()], [...hazards.planned.values()]];
    const all = this.tab === "past" ? past.events : this.tab === "live" ? live.sort((a, b) => b.since - a.since) : planned.sort((a, b) => a.since - b.since);
    this.matching = all.filter((hazard) => (source.value === ALL || sourceOf(hazard) === source.value) && words.every((word) => hazard.text.includes(word)));

    const values = new Set([ALL, source.value, ...sources.all.map(({ name }) => `=${name}`)]);
    for (const list of [live, planned, past.events]) for (const hazard of list) values.add(sourceOf(hazard));
    const [sorted, chosen] = [[...values].sort(), source.value];
    if (sorted.join() === [...source.options].map(({ value }) => value).join() && source.length > 0) return;
    source.replaceChildren(...sorted.map((value) => new Option({ [ALL]: "All sources", [FOREIGN]: "Other stations", "=": "Unnamed" }[value] ?? value.slice(1), value)));
    source.value = chosen;
  }

  #note() {
    const { hazards, past } = this.#parts;
    if (this.tab === "past" && past.fault) return `The history cannot be read: ${past.fault}`;
    if (this.matching.length > 0) return "";
    if (this.tab === "past" ? past.pages === 0 : !hazards.loaded) return "Waiting for the edge…";
    if (search.value.trim() || source.value) return "Nothing matches.";
    if (this.tab === "past") return past.hasOlder ? "Nothing has ended lately." : "Nothing has ended yet.";
    return this.tab === "live" ? "No live hazards. Click a road to report one." : "Nothing is planned. Click a road, and choose when it starts.";
  }

  /**
   * @param {Hazard} hazard
   * @param {number} index
   */
  #row(hazard, index) {
    const old = this.#rows.get(hazard.key);
    const row = old ?? this.#newRow(hazard, index);
    if (row.index !== index) [row.index, row.movedAt] = [index, performance.now()];
    if (!old || row.hazard !== hazard) this.#fill(row, hazard);
    this.#offerDismissal(row);
    setText(row.when, hazard.when());
    return row;
  }

  /**
   * @param {Hazard} hazard
   * @param {number} index
   */
  #newRow(hazard, index) {
    const button = element("button", "");
    const row = { item: element("li", "", button), button, when: element("span", "when"), hazard, index, movedAt: performance.now() };
    button.addEventListener("click", () => this.#parts.open(row.hazard));
    return row;
  }

  /**
   * @param {Row} row
   * @param {Hazard} hazard
   */
  #fill(row, hazard) {
    const { report, ending } = hazard;
    const about = (report ? particulars(report) : []).map((fact) => fact[2]).join(" · ");
    const name = report?.note?.split("\n")[0].slice(0, 200) || (hazard.automatic && report?.id);
    const origin = [ending && changeWords(ending), hazard.origin, name].filter(Boolean).join(" · ");
    [row.hazard, row.button.className] = [hazard, `hazard ${hazard.state}`];
    row.button.replaceChildren(signElement(hazard.cause, 36), element("strong", "", causeName(hazard.cause)), row.when, element("bdi", "about", about), element("bdi", "origin", origin));
  }

  /** @param {Row} row A sensor's alarm gets a button. A feed's records and planned events are seldom false. */
  #offerDismissal(row) {
    const { state, automatic, report, cause } = row.hazard;
    const isAlarm = state === "live" && automatic && !report?.endsAt && cause !== ROADWORKS && !this.#parts.sources.isFeed(report?.sensor);
    if (!isAlarm) row.button.nextSibling?.remove();
    if (!isAlarm || row.button.nextSibling) return;
    row.item.appendChild(element("button", "dismiss", "False alarm")).addEventListener("click", () => {
      if (performance.now() - row.movedAt > REACTION) this.#parts.dismiss(row.hazard);
      else this.#parts.toast("The list has just moved, so nothing was dismissed. Check the row, and click again.");
    });
  }
}
