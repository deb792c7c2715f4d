// Which drivers are alerted. Vehicles do not tell, so this runs the driver's own rule on their positions.

import { now } from "../config.js";
import { Table } from "../driver/rule/table.js";
import { readWarning } from "../driver/warning.js";

/** @import { Warning } from "../driver/warning.js" */

/** Past so many pairs of a vehicle and a warning, the rule would slow the map down, and is not run. */
const MAX_PAIRS = 10000;

export class Alerts {
  /** @type {Map<string, Warning>} */
  #warnings = new Map();
  /** @type {Map<number, {table: Table, held: Map<string, Warning>}>} By station id. */
  #drivers = new Map();

  /** @param {any} message A DENM in JER. */
  hear(message) {
    const warning = readWarning(message);
    if (!warning || warning.revision < (this.#warnings.get(warning.key)?.revision ?? 0)) return;
    if (warning.terminated || !warning.position) this.#warnings.delete(warning.key);
    else this.#warnings.set(warning.key, warning);
  }

  /** Forgets the warnings: a new stream tells those again that still hold. */
  restart() {
    this.#warnings.clear();
  }

  /**
   * @param {number[][]} rows As for Traffic.move.
   * @returns {Set<number>} The ids of the vehicles whose rule alerts.
   */
  move(rows) {
    for (const { key, expiry } of this.#warnings.values()) if (expiry <= now()) this.#warnings.delete(key);
    const [last, alerted] = [this.#drivers, new Set()];
    this.#drivers = new Map();
    if (rows.length * this.#warnings.size > MAX_PAIRS) return alerted;
    for (const [id, , latitude, longitude, heading] of rows) {
      const { table, held } = last.get(id) ?? { table: new Table(), held: new Map() };
      this.#drivers.set(id, { table, held });
      for (const key of held.keys()) if (!this.#warnings.has(key) && held.delete(key)) table.remove(key);
      table.move({ latitude, longitude, heading: heading < 0 ? undefined : heading });
      for (const [key, warning] of this.#warnings) if (held.get(key) !== warning && held.set(key, warning)) table.put(warning);
      if (table.active().length > 0) alerted.add(id);
    }
    return alerted;
  }
}
