// The list of live hazards, newest first.

import { causeName, signElement } from "../causes.js";
import { now } from "../config.js";
import { arrange, byId, element, setText } from "../dom.js";
import { count, duration, plural } from "../format.js";

/** @import { Hazard, Hazards } from "./hazards.js" */

const MAX_ROWS = 200;
/** A list longer than this gets a filter. */
const SHORT = 8;

/** @param {Hazard} hazard */
const origin = ({ key, report }) => (report ? [report.id, report.sensor].filter(Boolean).join(" · ") : `Action ${key}`);

export class HazardList {
  /** @type {Map<string, {item: HTMLElement, button: HTMLElement, left: HTMLElement, hazard?: Hazard}>} */
  #rows = new Map();
  #search = byId("search", HTMLInputElement);
  #hazards;
  #chosen;

  /**
   * @param {Hazards} hazards
   * @param {(key: string) => void} chosen
   */
  constructor(hazards, chosen) {
    this.#hazards = hazards;
    this.#chosen = chosen;
    this.#search.addEventListener("input", () => this.show());
  }

  show() {
    const [all, sought] = [[...this.#hazards.live.values()].reverse(), this.#search.value.trim().toLowerCase()];
    const matching = sought ? all.filter((hazard) => `${causeName(hazard.cause)} ${origin(hazard)}`.toLowerCase().includes(sought)) : all;
    this.#rows = new Map(matching.slice(0, MAX_ROWS).map((hazard) => [hazard.key, this.#row(hazard)]));
    arrange(byId("hazard-list"), [...this.#rows.values()].map((row) => row.item));
    this.#search.hidden = all.length <= SHORT && !sought;

    let note = "";
    if (matching.length > MAX_ROWS) note = `And ${count(matching.length - MAX_ROWS)} more. Filter to find one.`;
    else if (all.length > 0 && matching.length === 0) note = "No hazard matches.";
    else if (all.length === 0) note = this.#hazards.loaded ? "No live hazards. Click the map to report one." : "Waiting for the edge…";
    setText(byId("hazard-note"), note);
  }

  /** @param {Hazard} hazard */
  #row(hazard) {
    let row = this.#rows.get(hazard.key);
    if (!row) {
      const button = element("button", "hazard");
      button.addEventListener("click", () => this.#chosen(hazard.key));
      row = { item: element("li", "", button), button, left: element("span", "left") };
    }
    if (row.hazard !== hazard) {
      row.hazard = hazard;
      const reach = [hazard.outline?.words, plural(hazard.tiles.size, "tile")].filter(Boolean).join(" · ");
      row.button.replaceChildren(
        signElement(hazard.cause, 34),
        element("strong", "", causeName(hazard.cause)),
        row.left,
        element("bdi", "origin", origin(hazard)),
        element("span", "reach", reach),
      );
    }
    setText(row.left, `${duration(hazard.expiry - now())} left`);
    return row;
  }
}
