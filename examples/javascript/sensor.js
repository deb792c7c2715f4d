// Reports a stopped vehicle, moves it 5 s later, and cancels it after 5 s more.
// Usage: node sensor.js [EDGE_URL [SECONDS]], with a token in TILECAST_TOKEN if the edge needs one.
import { setTimeout as sleep } from "node:timers/promises";

const [edge = "http://127.0.0.1:8080", pause = "5"] = process.argv.slice(2);
const token = process.env.TILECAST_TOKEN;

/**
 * Sends a request until the edge takes it. With an id, a repeat does no harm.
 * @param {string} method
 * @param {string} path
 * @param {object} [report]
 */
async function send(method, path, report) {
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  for (;;) {
    const request = { method, headers, body: JSON.stringify(report), signal: AbortSignal.timeout(5000) };
    const answer = await fetch(edge + path, request).catch((error) => console.error(error.message));
    if (answer?.ok || (answer?.status === 404 && method === "DELETE")) return console.log(method, path, answer.status);
    if (answer && answer.status !== 429 && answer.status !== 503) throw new Error(await answer.text());
    await sleep(1000 * Number(answer?.headers.get("Retry-After") ?? 1));
  }
}

const van = { id: "van", cause: "stationaryVehicle", latitude: 44.49412, longitude: 11.348, relevanceDistance: 3 };
await send("POST", "/v1/events", van);
await sleep(1000 * Number(pause));
await send("POST", "/v1/events", { ...van, longitude: 11.3485 });
await sleep(1000 * Number(pause));
await send("DELETE", "/v1/events/van");
