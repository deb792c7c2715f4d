// The operator's view: joins the feed, the map and the panels.

import { setNow } from "../config.js";
import { byId, setText, showConnection } from "../dom.js";
import { count } from "../format.js";
import { project, tileOf } from "../geo.js";
import { Problem } from "./api.js";
import { follow } from "./feed.js";
import { Form } from "./form.js";
import { Hazards } from "./hazards.js";
import { HazardList } from "./list.js";
import { Log } from "./log.js";
import { LiveMap } from "./map.js";
import { readObjects } from "./objects.js";
import { Status } from "./status.js";
import { Traffic } from "./traffic.js";

/** @import { Position } from "../geo.js" */
/** @import { Hazard } from "./hazards.js" */

/** News that comes within this many milliseconds is shown together. */
const GATHER = 40;

if (typeof L === "undefined") {
  showConnection("bad", "No map");
  setText(byId("banner"), "Leaflet could not be loaded. This build takes it from a CDN; one made with “make build” has it embedded.");
  throw new Error("Leaflet could not be loaded");
}

const [status, traffic, log, hazards] = [new Status(), new Traffic(), new Log(), new Hazards(changed)];
const form = new Form(hazards, () => map.redraw(), toast);
const map = new LiveMap({ hazards, traffic, status, form }, picked);
const list = new HazardList(hazards, (key) => {
  const hazard = hazards.live.get(key);
  if (!hazard) return;
  form.inspect(hazard);
  map.reveal(hazard);
});

/** Why there is no feed, if there is none. */
let outage = "";
let pending = 0;
let toastTimer = 0;
/** How many things the map was last fitted to by itself. */
let fitted = 0;

function changed() {
  pending ||= window.setTimeout(show, GATHER);
}

function show() {
  pending = 0;
  const [fault, clients] = [outage || status.fault(), status.clients()];
  if (fault) showConnection("bad", outage ? "Offline" : "Degraded");
  else if (status.stack) showConnection("good", "Live");
  else showConnection("waiting", "Connecting");
  setText(byId("banner"), fault);
  document.body.classList.toggle("offline", outage !== "");

  traffic.judge(hazards.live.values());
  setText(byId("total-hazards"), hazards.loaded ? count(hazards.live.size) : "–");
  setText(byId("total-vehicles"), status.stack ? count(status.stack.stationCount) : "–");
  setText(byId("total-warned"), status.stack ? count(traffic.warned) : "–");
  setText(byId("total-clients"), clients === undefined ? "–" : count(clients));
  status.show();
  list.show();
  form.show();
  log.show(hazards.live);

  // Until the operator takes over, the map follows a scene that is still filling up.
  const things = hazards.live.size + traffic.vehicles.size + Math.sign(traffic.objects.length) + (status.point() ? 1 : 0) || (clients ? 0.5 : 0);
  if (!map.steered && !form.editing && things > 1.5 * fitted) {
    fitted = things;
    fitAll();
  }
  map.redraw();
}

function fitAll() {
  const points = [
    ...[...hazards.live.values()].flatMap(({ point, outline }) => [point, ...(outline?.lines[0] ?? [])]),
    ...[...traffic.vehicles.values()].map((vehicle) => vehicle.to),
    ...traffic.objects.map(({ position }) => project(position)),
    ...[status.point() ?? []].flat(),
  ];
  // Vehicles that send no CAMs are known by their subscriptions alone.
  const tiles = points.length > 0 ? [] : [...status.subscribers().keys()].map(tileOf);
  map.fit([...points, ...tiles.map(({ x, y, zoom }) => ({ x: (x + 0.5) / 2 ** zoom, y: (y + 0.5) / 2 ** zoom }))]);
}

/**
 * @param {Position} position
 * @param {Hazard} [hazard]
 */
function picked(position, hazard) {
  if (hazard) form.inspect(hazard);
  else if (form.editing) form.moveTo(position);
  else form.report(position);
}

/** @param {string} news */
function toast(news) {
  setText(byId("toast"), news);
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => setText(byId("toast"), ""), 5000);
}

byId("report").addEventListener("click", () => form.report(map.center()));
byId("fit").addEventListener("click", fitAll);
byId("drive").addEventListener("click", () => {
  const { latitude, longitude } = map.center();
  byId("drive", HTMLAnchorElement).href = `drive?near=${latitude.toFixed(6)},${longitude.toFixed(6)}`;
});
byId("legend", HTMLDetailsElement).open = matchMedia("(min-width: 900px)").matches;
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") form.close();
  if (event.target instanceof Element && event.target.matches("input:not([type=checkbox]), select")) return;
  const action = new Map([["r", "report"], ["f", "fit"]]).get(event.key.toLowerCase());
  if (!action) return;
  event.preventDefault(); // or the letter would choose a cause in the form that it opens
  byId(action).click();
});

follow(
  {
    tick(tick) {
      setNow(tick.now);
      status.tick(tick);
      hazards.tick();
      if (!status.stack) traffic.move([]);
      if (!status.stack) traffic.objects = [];
      changed();
    },
    stack(stack) {
      status.hearStack(stack);
      traffic.move(stack.stations);
      traffic.objects = readObjects(stack.objects);
      traffic.judge(hazards.live.values());
      changed();
    },
    broker(broker) {
      status.hearBroker(broker);
      changed();
    },
    warning(notice) {
      log.add(notice, hazards.live.get(notice.key));
      hazards.hear(notice);
      changed();
    },
  },
  () => {
    outage = "";
    hazards.restart();
  },
  (error) => {
    outage = error instanceof Problem ? `The edge refuses the map: ${error.message}` : "The edge is out of reach. This is its last known state; trying again…";
    if (error instanceof Problem && error.status === 401) outage = "Sign in to see this edge.";
    status.reset();
    changed();
  },
);
