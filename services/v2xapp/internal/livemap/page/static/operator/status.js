// What the stack and the brokers last said of themselves.

import { config } from "../config.js";
import { byId, setFacts } from "../dom.js";
import { plural } from "../format.js";
import { project } from "../geo.js";

/**
 * @typedef {object} Stack
 * @property {number} stationId
 * @property {number[]} [position]
 * @property {{up: boolean, fault?: string, neighbours: number}} [radio]
 * @property {{algorithm: string, busyRatio: number, estimated: boolean, level?: string, dutyCycle?: number, queued: number}} dcc
 * @property {boolean} signing
 * @property {{connected: boolean, fault?: string, waiting: number}} [interchange]
 * @property {string} [fault]
 * @property {number[][]} stations
 * @property {number} stationCount
 */

/** @typedef {{replica: string, clients: number, tiles: Record<string, number>}} Broker */

/** A service that lets this many ticks pass unanswered is taken to be gone. */
const PATIENCE = 4;

/** @param {number} share */
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

export class Status {
  zoom = config.zoom;
  /** @type {Stack | undefined} */
  stack;
  /** @type {Map<string, Broker & {tick: number}>} */
  #brokers = new Map();
  #ticks = 0;
  #stackTick = 0;
  #fault = "";

  /** Forgets everything: a status from before an outage would mislead. */
  reset() {
    [this.stack, this.#stackTick, this.#fault] = [undefined, this.#ticks, ""];
    this.#brokers.clear();
  }

  /** @param {{zoom: number, fault?: string}} tick */
  tick({ zoom, fault = "" }) {
    [this.zoom, this.#fault] = [zoom, fault];
    this.#ticks++;
    if (this.#ticks - this.#stackTick > PATIENCE) this.stack = undefined;
    for (const { replica, tick } of this.#brokers.values()) if (this.#ticks - tick > PATIENCE) this.#brokers.delete(replica);
  }

  /** @param {Stack} stack */
  hearStack(stack) {
    [this.stack, this.#stackTick] = [stack, this.#ticks];
  }

  /** @param {Broker} broker */
  hearBroker(broker) {
    this.#brokers.set(broker.replica, { ...broker, tick: this.#ticks });
  }

  /** Why a warning would not get through, or nothing. */
  fault() {
    if (this.#fault) return `The V2X app is ${this.#fault}`;
    if (this.#ticks - this.#stackTick > PATIENCE) return "The stack does not answer, so no hazard can be reported.";
    if (this.stack?.fault) return `The stack: ${this.stack.fault}`;
    return this.stack?.radio?.up === false ? "The radio is down, so only vehicles on the mobile network are warned." : "";
  }

  /** Nothing where no broker tells, as an ordinary one does not. */
  clients() {
    return this.#brokers.size ? [...this.#brokers.values()].reduce((sum, broker) => sum + broker.clients, 0) : undefined;
  }

  /** Subscriptions by quadkey, over all brokers. */
  subscribers() {
    /** @type {Map<string, number>} */
    const sums = new Map();
    for (const { tiles } of this.#brokers.values()) {
      for (const [key, count] of Object.entries(tiles)) sums.set(key, count + (sums.get(key) ?? 0));
    }
    return sums;
  }

  /** Where the station is, if it has a position. */
  point() {
    const position = this.stack?.position;
    return position && project({ latitude: position[0], longitude: position[1] });
  }

  /** Fills the station's panel. */
  show() {
    setFacts(byId("station-facts"), this.stack ? this.#facts(this.stack) : [["Stack", "No status"]]);
  }

  /** @param {Stack} stack */
  #facts({ stationId, radio, dcc, signing, interchange }) {
    const facts = [["Id", String(stationId)]];
    if (!radio) facts.push(["Radio", "None, MQTT only"]);
    else if (radio.up) facts.push(["Radio", `Up, ${plural(radio.neighbours, "neighbour")}`, "good"]);
    else facts.push(["Radio", `Down: ${radio.fault ?? "no cause given"}`, "bad"]);
    if (!radio || dcc.algorithm === "off") {
      facts.push(["DCC", "Off"]);
    } else {
      facts.push(["DCC", `${dcc.algorithm}, ${dcc.level ?? `duty cycle ${percent(dcc.dutyCycle ?? 0)}`}`]);
      facts.push(["Channel", `${dcc.estimated ? "about " : ""}${percent(dcc.busyRatio)} busy, ${dcc.queued} queued`]);
    }
    facts.push(["Signing", signing ? "On" : "Off"]);
    if (interchange?.connected) facts.push(["Interchange", `Connected, ${interchange.waiting} waiting`, "good"]);
    else if (interchange) facts.push(["Interchange", `Down: ${interchange.fault ?? "connecting"}`, "bad"]);
    if (this.#brokers.size > 1) facts.push(["Brokers", String(this.#brokers.size)]);
    return facts;
  }
}
