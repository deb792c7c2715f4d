// The operator's view: joins the stream, the map and the panels.

import { setNow } from "../config.js";
import { byId, setText, showConnection } from "../dom.js";
import { count } from "../format.js";
import { project, tileOf } from "../geo.js";
import { Problem } from "./api.js";
import { Detail } from "./detail.js";
import { Form } from "./form.js";
import { Hazards } from "./hazards.js";
import { HazardList } from "./list.js";
import { Log } from "./log.js";
import { LiveMap } from "./map.js";
import { readObjects } from "./objects.js";
import { Past } from "./past.js";
import { isEngineer, showUser, startSession } from "./session.js";
import { Sources } from "./sources.js";
import { Status } from "./status.js";
import { follow } from "./stream.js";
import { Traffic } from "./traffic.js";

/** @import { Position } from "../geo.js" */
/** @import { Hazard } from "./hazard.js" */

/** News that comes within this many milliseconds is shown together. The operator's own input is shown in the next frame. */
const GATHER = 150;

if (typeof L === "undefined") {
  showConnection("bad", "No map");
  setText(byId("banner"), "The map needs Leaflet, which this build loads from unpkg.com, and that failed. For use without internet, build tilecast with “make build” and npm, which embeds it.");
  setText(byId("hazard-note"), "Hazards cannot be shown without the map.");
  throw new Error("Leaflet could not be loaded");
}

const [status, traffic, log, sources] = [new Status(), new Traffic(), new Log(), new Sources()];
const [hazards, past] = [new Hazards(heard), new Past(changed)];
const form = new Form({ hazards, sent, close: () => (form.hazard ? inspect(form.hazard) : showList()), toast, changed });
const detail = new Detail({ hazards, edit, close: showList, toast, changed });
const list = new HazardList({ hazards, past, sources, open: reveal, dismiss: (hazard) => detail.dismiss(hazard), toast, changed });
const map = new LiveMap({ list, traffic, status, form, detail }, picked);

/** Why there is no stream, if there is none. */
let outage = "";
let [gathering, pending, toastTimer] = [0, 0, 0];
/** How many things the map was last fitted to by itself. */
let fitted = 0;
/** @type {Element | null} What had the focus in the list. */
let opener = null;

function heard() {
  gathering ||= window.setTimeout(show, GATHER);
}

function changed() {
  pending ||= window.setTimeout(show);
}

function show() {
  for (const timer of [gathering, pending]) clearTimeout(timer);
  gathering = pending = 0;
  const [fault, clients] = [outage || status.fault(), status.clients()];
  if (fault) showConnection("bad", outage ? "Offline" : "Degraded");
  else if (status.stack) showConnection("good", "Live");
  else showConnection("waiting", "Connecting");
  setText(byId("banner"), fault);
  document.body.classList.toggle("offline", outage !== "");

  traffic.judge(hazards.live.values(), isEngineer());
  setText(byId("total-hazards"), hazards.loaded ? count(hazards.live.size) : "–");
  setText(byId("total-vehicles"), status.stack ? count(status.stack.stationCount) : "–");
  setText(byId("total-warned"), status.stack ? count(traffic.warned) : "–");
  setText(byId("total-clients"), clients === undefined ? "–" : count(clients));
  list.show();
  detail.show();
  form.show();
  if (isEngineer()) {
    status.show();
    log.show(hazards.live);
  }

  // Until the operator takes over, the map follows a scene that is still filling up.
  const things = hazards.live.size + traffic.vehicles.size + Math.sign(traffic.objects.length) + (status.point() ? 1 : 0) || (clients ? 0.5 : 0);
  if (!map.steered && !form.placement && things > 1.5 * fitted) {
    fitted = things;
    fitAll();
  }
  map.redraw();
}

function fitAll() {
  const points = [
    ...list.matching.flatMap((hazard) => hazard.corners),
    ...[...traffic.vehicles.values()].map((vehicle) => vehicle.to),
    ...traffic.objects.map(({ position }) => project(position)),
    ...[status.point() ?? []].flat(),
  ];
  // Vehicles that send no CAMs are known by their subscriptions alone.
  const tiles = points.length > 0 ? [] : [...status.subscribers().keys()].map(tileOf);
  map.fit([...points, ...tiles.map(({ x, y, zoom }) => ({ x: (x + 0.5) / 2 ** zoom, y: (y + 0.5) / 2 ** zoom }))]);
}

/**
 * Shows one of the side panel's three parts.
 * @param {"hazards" | "detail" | "form"} panel
 * @param {Hazard} [hazard]
 */
function switchTo(panel, hazard) {
  if (!byId("hazards").hidden) opener = document.activeElement;
  for (const id of ["hazards", "detail", "form"]) byId(id).hidden = id !== panel;
  detail.open(panel === "detail" ? hazard : undefined);
  if (panel === "form") form.open(hazard);
  else form.close();
  if (panel !== "hazards") byId(panel).querySelector(".scroll")?.scrollTo(0, 0);
  changed();
}

function showList() {
  switchTo("hazards");
  (opener instanceof HTMLElement && opener.isConnected && opener !== document.body ? opener : byId("report")).focus();
}

/** @param {Hazard} hazard */
function inspect(hazard) {
  switchTo("detail", hazard);
  byId("back").focus();
}

/** @param {Hazard} hazard */
function reveal(hazard) {
  inspect(hazard);
  map.reveal(hazard);
}

/** @param {Hazard} [hazard] */
function edit(hazard) {
  switchTo("form", hazard);
  byId("close").focus();
}

/**
 * @param {string} news
 * @param {"live" | "planned"} tab
 */
function sent(news, tab) {
  if (!form.placement) showList();
  list.reset(tab);
  hazards.refresh();
  toast(news);
}

/**
 * @param {Position} position
 * @param {Hazard} [hazard]
 */
function picked(position, hazard) {
  if (hazard) return inspect(hazard);
  if (detail.hazard) return showList();
  if (!form.placement) switchTo("form");
  form.placement?.click(position, map.view().scale);
}

/** @param {string} news */
function toast(news) {
  setText(byId("toast"), news);
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => setText(byId("toast"), ""), 6000);
}

byId("report").addEventListener("click", () => {
  switchTo("form");
  byId("map").focus();
});
byId("fit").addEventListener("click", fitAll);
byId("drive").addEventListener("click", () => {
  const { latitude, longitude } = map.center();
  byId("drive", HTMLAnchorElement).href = `drive?near=${latitude.toFixed(6)},${longitude.toFixed(6)}`;
});
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open], :popover-open")) return;
  if (event.key === "Escape" && byId("hazards").hidden) byId(form.placement ? "close" : "back").click();
  if (event.target instanceof Element && event.target.matches("input:not([type=checkbox], [type=radio]), select, textarea")) return;
  const target = new Map([["r", "report"], ["f", "fit"], ["/", "search"]]).get(event.key.toLowerCase());
  if (!target || !byId(target).checkVisibility()) return;
  event.preventDefault();
  byId(target)[target === "search" ? "focus" : "click"]();
});

startSession(() => {
  hazards.withTiles = isEngineer();
  if (hazards.loaded) hazards.refresh();
  changed();
});

follow(
  {
    tick(tick) {
      setNow(tick.now);
      status.tick(tick);
      hazards.tick();
      sources.tick();
      if (!status.stack) traffic.move([]);
      if (!status.stack) traffic.objects = [];
      heard();
    },
    stack(stack) {
      status.hearStack(stack);
      traffic.move(stack.stations);
      traffic.objects = readObjects(stack.objects);
      changed();
    },
    broker(broker) {
      status.hearBroker(broker);
      heard();
    },
    warning(notice) {
      log.add(notice, hazards.live.get(notice.key));
      hazards.hear(notice);
      traffic.alerts.hear(notice.packet.message);
      heard();
    },
  },
  () => {
    outage = "";
    hazards.restart();
    traffic.alerts.restart();
    showUser();
  },
  (error) => {
    outage = error instanceof Problem ? `The edge refuses the map: ${error.message}` : "The edge is out of reach. This is its last known state; trying again…";
    if (error instanceof Problem && error.status === 401) outage = "Sign in to see this edge.";
    status.reset();
    changed();
  },
);
