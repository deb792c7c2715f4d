// Which sensors and feeds are heard, and which have gone quiet.

import { now } from "../config.js";
import { byId, element, setText } from "../dom.js";
import { count, duration, moment, plural } from "../format.js";
import { get } from "./api.js";

/** @typedef {{name: string, kind?: string, state: "ok" | "failing" | "quiet" | "unheard", fault?: string, lastHeard?: string}} Source */

const POLL = 3000;
const MAX_ALARMS = 3;
/** After the V2X app has listened for this many milliseconds, a token that it has never heard needs attention. */
const GRACE = 60000;

export class Sources {
  /** @type {Source[]} Those that need attention first. */
  all = [];
  #since = 0;
  #due = 0;

  constructor() {
    byId("sources-open").addEventListener("click", () => byId("sources", HTMLDialogElement).showModal());
  }

  async tick() {
    if (performance.now() < this.#due) return;
    this.#due = performance.now() + POLL;
    const answer = await get("v1/sources").catch(() => undefined); // the stream shows what is wrong
    if (!answer) return;
    this.#since = Date.parse(answer.since);
    this.all = answer.sources;
    this.all.sort((a, b) => Number(this.#needsAttention(b)) - Number(this.#needsAttention(a)));
    this.#show();
  }

  /** @param {string | undefined} sensor */
  isFeed(sensor) {
    return this.all.some(({ name, kind }) => name === sensor && kind === "feed") && !this.all.some(({ name, kind }) => name === sensor && kind !== "feed");
  }

  /** @param {Source} source */
  #needsAttention({ state }) {
    return state === "unheard" ? now() - this.#since > GRACE : state !== "ok";
  }

  #show() {
    const [alarms, pill] = [this.all.filter((source) => this.#needsAttention(source)), byId("sources-open")];
    pill.hidden = this.all.length === 0;
    pill.dataset.state = alarms.length > 0 ? "bad" : this.all.every(({ state }) => state === "ok") ? "good" : "waiting";
    setText(pill, alarms.length > 0 ? `${count(alarms.length)} of ${plural(this.all.length, "source")} down` : plural(this.all.length, "source"));
    byId("source-list").replaceChildren(...this.all.map((source) => this.#item(source)));
    byId("source-alarms").replaceChildren(...alarms.slice(0, MAX_ALARMS).map((source) => this.#item(source)));
  }

  /** @param {Source} source */
  #item({ name, kind, state, fault, lastHeard = "" }) {
    const age = duration(now() - Date.parse(lastHeard));
    const [verdict, detail] = {
      ok: [kind && name ? `(${kind})` : "", `Heard ${age} ago`],
      failing: ["is failing", fault ?? ""],
      quiet: ["has gone quiet", `Last heard ${age} ago${fault ? `: ${fault}` : ""}`],
      unheard: ["has not been heard", `Nothing since this edge started at ${moment(this.#since, now())}`],
    }[state];
    const item = element("li", "source", element("p", "", element("b", "", element("bdi", "", name || `Unnamed ${kind ?? "source"}`)), ` ${verdict}`), element("span", "", detail));
    item.dataset.state = state;
    return item;
  }
}
