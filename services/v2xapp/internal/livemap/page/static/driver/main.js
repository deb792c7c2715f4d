// The driver's view: joins a position, the broker and the alert.

import { config } from "../config.js";
import { byId, setText, showConnection } from "../dom.js";
import { plural } from "../format.js";
import { BOLOGNA } from "../geo.js";
import { mostUrgent, showHazard, showMessage, showOthers } from "./alert.js";
import { Objects, describe } from "./objects.js";
import { BrowserPosition, SimulatedDrive, parsePosition } from "./position.js";
import { drawRadar } from "./radar.js";
import { Subscriber, brokerURL } from "./subscriber.js";
import { wantedTiles } from "./tiles.js";
import { Warnings } from "./warnings.js";

/** @import { Fix, Source } from "./position.js" */

const STEP = 100;
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
/** Each a button, its key, and the degrees and km/h that it adds. */
const CONTROLS = /** @type {const} */ ([["left", "ArrowLeft", -15, 0], ["right", "ArrowRight", 15, 0], ["faster", "ArrowUp", 0, 10], ["slower", "ArrowDown", 0, -10]]);

const { mqtt } = /** @type {{mqtt?: import("mqtt").default}} */ (window);
if (!mqtt) {
  showConnection("bad", "Offline");
  showMessage("fault", "Cannot warn you", "This page needs MQTT.js, which this build loads from unpkg.com, and that failed. For use without internet, build tilecast with “make build” and npm, which embeds it.");
  throw new Error("MQTT.js could not be loaded");
}

const query = new URLSearchParams(location.search);
const [warnings, objects] = [new Warnings(), new Objects()];
const subscriber = new Subscriber(mqtt, (topic, payload) => (topic.startsWith("json/cpm/") ? objects.receive(payload) : warnings.receive(topic, payload)));
/** @type {Source | undefined} */
let source;
/** Whether the broker has granted every tile since the connection or the source began. */
let covered = false;
/** @type {Fix | undefined} The source's last, which keeps the tiles and the alerts while it has none. */
let known;

/** @param {Source | undefined} next */
function use(next) {
  source?.stop();
  [source, covered, known] = [next, false, undefined];
  warnings.restart();
  keepAwake();
  step();
}

function keepAwake() {
  // A refusal, as on a low battery, only lets the screen sleep as it would have.
  if (source && !document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

/** @param {import("../geo.js").Position} start */
function simulate(start) {
  const [heading, kmh] = [query.get("heading") ?? 0, query.get("speed") ?? 50].map(Number).map((value) => (Number.isFinite(value) ? value : 0));
  use(new SimulatedDrive({ ...start, heading: ((heading % 360) + 360) % 360, speed: Math.min(Math.max(kmh, 0), 250) / 3.6 }));
}

function step() {
  const fix = source?.fix();
  known = fix ?? known;
  const wanted = known ? wantedTiles(known, config.zoom) : new Set();
  subscriber.want(wanted);
  const granted = [...wanted].map((key) => subscriber.held.get(key)?.granted);
  // A tile far ahead that is still being subscribed to is no reason to alarm the driver.
  covered = subscriber.state === "connected" && (covered ? granted.some(Boolean) : fix !== undefined && granted.every(Boolean));

  const tiles = [...new Set([...wanted, ...subscriber.held.keys()])];
  const hazards = known ? warnings.around(known, tiles) : [];
  const urgent = mostUrgent(hazards);
  const missing = subscriber.state === "lost" ? "connection" : !fix && "position";
  if (urgent) showHazard(urgent, missing ? `No ${missing}: this may be out of date.` : "", hazards.find(({ side }) => side === "within") ?? urgent);
  else explain(fix);
  showOthers(hazards, urgent);
  const perceived = objects.around(known);
  drawRadar(known, tiles, hazards, perceived);
  setText(byId("objects"), describe(perceived.near));

  if (subscriber.state === "lost") showConnection("bad", "Offline");
  else if (subscriber.state === "connecting") showConnection("waiting", "Connecting");
  else showConnection("good", covered ? `Listening on ${plural(subscriber.held.size, "tile")}` : "Connected");
  const simulated = source instanceof SimulatedDrive;
  byId("start").hidden = source !== undefined && (!source.fault || urgent !== undefined);
  byId("controls").hidden = !simulated;
  byId("stop").hidden = !source;
  const direction = fix?.heading === undefined ? "" : ` ${COMPASS[Math.round(fix.heading / 45) % 8]}`;
  setText(byId("motion"), fix ? `${simulated ? "Simulated" : "Your position"} · ${Math.round(fix.speed * 3.6)} km/h${direction}` : "");
}

/**
 * Says why no hazard is shown. "None" is said only when one would have arrived.
 * @param {Fix | undefined} fix
 */
function explain(fix) {
  if (!source && query.has("at") && !parsePosition(query.get("at"))) showMessage("fault", "No position", "“at” must be LAT,LON in degrees, such as 44.4942,11.3467.");
  else if (!source) showMessage("idle", "See hazards before you reach them", "Your position stays on this device. The broker learns only the map tiles around you.");
  else if (source.fault) showMessage("fault", "No position", source.fault);
  else if (subscriber.state === "lost") showMessage("fault", "No connection", `Warnings cannot reach you. Trying ${brokerURL} again…`);
  else if (!fix) showMessage("idle", "Finding your position…", "");
  else if (!covered) showMessage("idle", "Asking for warnings…", "");
  else showMessage("clear", "No hazards reported ahead", "");
}

byId("locate").addEventListener("click", () => use(new BrowserPosition()));
byId("simulate").addEventListener("click", () => simulate(parsePosition(query.get("at") ?? query.get("near")) ?? BOLOGNA));
byId("stop").addEventListener("click", () => use(undefined));
for (const [id, key, degrees, kmh] of CONTROLS) {
  const steer = () => source instanceof SimulatedDrive && source.steer(degrees, kmh);
  byId(id).addEventListener("click", steer);
  document.addEventListener("keydown", (event) => event.key === key && steer());
}
document.addEventListener("visibilitychange", keepAwake);

const start = parsePosition(query.get("at"));
if (start) simulate(start);
else step();
setInterval(step, STEP);
