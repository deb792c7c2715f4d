// Drives a track at one row a second, stays at its end, and prints the warnings of its tiles.
// Usage: npm install && node vehicle.js TRACK.csv [HOST [PORT]]
import { readFileSync } from "node:fs";
import mqtt from "mqtt";

const ZOOM = 15;
const MARGIN = 0.002; // degrees, so that the next tile is held before the vehicle enters it

const [file, host = "127.0.0.1", port = "1883"] = process.argv.slice(2);
const [header, ...track] = readFileSync(file, "utf8").trim().split(/\r?\n/).map((line) => line.split(","));
const client = mqtt.connect(`mqtt://${host}:${port}`); // It reconnects and subscribes again by itself.
/** @type {Set<string>} */
let held = new Set();
/** @type {Map<string, {revision: number, status: string, expiresAt: string}>} */
const warnings = new Map();

/**
 * Returns the topic of the tile at a position: its quadkey, a digit to each level.
 * @param {number} latitude
 * @param {number} longitude
 */
function topic(latitude, longitude) {
  const x = Math.floor(((longitude + 180) / 360) * 2 ** ZOOM);
  const y = Math.floor(((1 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / Math.PI) / 2) * 2 ** ZOOM);
  let name = "geojson/denm";
  for (let bit = ZOOM - 1; bit >= 0; bit--) name += `/${((x >> bit) & 1) + 2 * ((y >> bit) & 1)}`;
  return name;
}

client.on("error", (error) => console.error(error.message));
client.on("message", (_topic, payload) => {
  const { id, properties: warning } = JSON.parse(payload.toString());
  const known = warnings.get(id);
  if (known && known.revision >= warning.revision) return;
  warnings.set(id, warning); // A cancellation stays too, so that no late copy revives it.
  if (warning.status === "active") console.log(known ? "updated" : "new", id, warning.cause, warning.latitude, warning.longitude);
  else if (known?.status === "active") console.log("cancelled", id);
});

setInterval(() => {
  const row = track.length > 1 ? track.splice(0, 1)[0] : track[0];
  const [latitude, longitude] = ["latitude", "longitude"].map((name) => Number(row[header.indexOf(name)]));
  const wanted = new Set([-MARGIN, MARGIN].flatMap((north) => [-MARGIN, MARGIN].map((east) => topic(latitude + north, longitude + east))));
  // Subscribe first, so that there is no gap.
  for (const tile of wanted) if (!held.has(tile)) client.subscribe(tile, { qos: 1 });
  for (const tile of held) if (!wanted.has(tile)) client.unsubscribe(tile);
  held = wanted;

  for (const [id, warning] of warnings) {
    if (Date.parse(warning.expiresAt) > Date.now()) continue;
    warnings.delete(id);
    if (warning.status === "active") console.log("expired", id);
  }
}, 1000);
