// The log of warnings, and the decoding of one.

import { causeName } from "../causes.js";
import { readDenm, unixTime } from "../denm.js";
import { arrange, byId, element } from "../dom.js";
import { plural, timeOfDay } from "../format.js";

/** @import { Hazard } from "./hazard.js" */
/** @import { Notice } from "./hazards.js" */
/** @typedef {{notice: Notice, kind: string, cause: number, id?: string, item?: HTMLElement, name?: HTMLElement}} Entry */

const MAX_ENTRIES = 200;
/** @type {Record<string, string>} */
const LAYERS = { gn: "GeoNetworking", btp: "BTP", security: "Security", message: "DENM" };
/** The branches that are open until the operator says otherwise. */
const opened = new Set(["/message", "/message/denm", "/message/denm/management", "/message/denm/situation"]);

/**
 * @param {string} name
 * @param {unknown} value
 * @param {string} path
 * @returns {HTMLElement}
 */
function branch(name, value, path) {
  const text = JSON.stringify(value);
  if (typeof value !== "object" || value === null || text.length < 5) return element("p", "", element("b", "", name), typeof value === "string" ? value : text);
  const details = element("details", "", element("summary", "", element("b", "", name), element("i", "", text.slice(0, 160).replace(/["{}]/g, "").replace(/[,:]/g, "$& "))));
  details.append(...Object.entries(value).map(([key, part]) => branch(key, part, `${path}/${key}`)));
  details.open = opened.has(path);
  details.addEventListener("toggle", () => (details.open ? opened.add(path) : opened.delete(path)));
  return details;
}

export class Log {
  /** @type {Entry[]} Newest first. */
  #entries = [];
  /** @type {Entry | undefined} */
  #decoded;
  #follow = byId("follow", HTMLInputElement);

  constructor() {
    // A message must not be replaced while it is being read.
    for (const event of ["pointerdown", "keydown"]) byId("decoded").addEventListener(event, () => (this.#follow.checked = false));
  }

  /**
   * @param {Notice} notice
   * @param {Hazard | undefined} before The hazard as it was known until now.
   */
  add(notice, before) {
    const earlier = this.#entries.find((entry) => entry.notice.key === notice.key);
    if (earlier && earlier.notice.revision >= notice.revision) return;
    // A warning that was sent before the page opened may be any revision.
    let kind = "New";
    if (notice.terminated) kind = notice.packet.message?.denm?.management?.termination === "isNegation" ? "Negate" : "Cancel";
    else if (earlier || (before && before.revision < notice.revision)) kind = "Update";
    else if (notice.replayed) kind = "Live";
    const cause = readDenm(notice.packet.message)?.cause || (before?.cause ?? earlier?.cause ?? 0);
    this.#entries.unshift({ notice, kind, cause, id: notice.id ?? before?.report?.id });
    this.#entries.sort((a, b) => b.notice.revision - a.notice.revision).splice(MAX_ENTRIES);
  }

  /** @param {Map<string, Hazard>} hazards They name the warnings that came without an id. */
  show(hazards) {
    for (const entry of this.#entries) {
      entry.item ??= this.#item(entry);
      const id = hazards.get(entry.notice.key)?.report?.id;
      if (id && !entry.id) entry.name?.replaceChildren((entry.id = id));
    }
    arrange(byId("log-list"), this.#entries.flatMap((entry) => entry.item ?? []));
    byId("log-note").hidden = this.#entries.length > 0;
    if (this.#follow.checked && this.#entries.length > 0) this.#decode(this.#entries[0]);
  }

  /** @param {Entry} entry */
  #item(entry) {
    const { notice, kind, cause } = entry;
    entry.name = element("bdi", "", entry.id || notice.key);
    const button = element(
      "button",
      "message",
      element("time", "", timeOfDay(unixTime(notice.revision))),
      element("span", `kind ${kind.toLowerCase()}`, kind),
      element("strong", "", causeName(cause)),
      entry.name,
      element("span", "", plural(notice.topics.length, "tile")),
    );
    button.addEventListener("click", () => {
      this.#follow.checked = false;
      this.#decode(entry);
    });
    return element("li", "", button);
  }

  /** @param {Entry} entry */
  #decode(entry) {
    if (entry === this.#decoded) return;
    this.#decoded?.item?.removeAttribute("aria-current");
    entry.item?.setAttribute("aria-current", "true");
    this.#decoded = entry;
    const layers = Object.entries({ ...entry.notice.packet, topics: entry.notice.topics }).filter(([name]) => name !== "type");
    byId("decoded").replaceChildren(...layers.map(([name, value]) => branch(LAYERS[name] ?? name, value, `/${name}`)));
  }
}
