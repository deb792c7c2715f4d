// Reads named lists of steps, and writes the alerts of the driver's view after each step.

import { json } from "node:stream/consumers";
import { Table } from "../../../../../services/v2xapp/internal/livemap/page/static/driver/rule/table.js";
import { readWarning } from "../../../../../services/v2xapp/internal/livemap/page/static/driver/warning.js";

const results = {};
for (const [name, steps] of Object.entries(await json(process.stdin))) {
  const table = new Table();
  results[name] = steps.map(({ put, remove, fix }) => {
    if (put) table.put(readWarning(put));
    else if (remove) table.remove(remove);
    else table.move(fix);
    return table.active().map(({ state, warning, metres }) => ({ state, key: warning.key, metres }));
  });
}
console.log(JSON.stringify(results));
