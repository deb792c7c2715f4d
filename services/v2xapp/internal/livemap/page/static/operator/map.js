// The map. Leaflet pans, zooms and shows the basemap; all of ours is on three
// canvases, so that a frame redraws only the vehicles.

import { Basemap, ROADS_CREDIT } from "../basemap.js";
import { causeName, drawSign } from "../causes.js";
import { config } from "../config.js";
import { blankCanvas, byId, setText } from "../dom.js";
import { BOLOGNA, project, unproject, wrap } from "../geo.js";
import { projectLine } from "./area.js";
import { COLOURS, drawApproaches, drawArea, drawGrid, drawStretch, drawSubscribers, drawTracks, drawWarnedTiles, gridZoom } from "./ground.js";
import { Handles } from "./handles.js";
import { SIGN_SIZE, drawLabel, drawSigns, drawStation, drawVehicles, placeSigns } from "./markers.js";
import { drawPerceived } from "./objects.js";
import { isEngineer } from "./session.js";
import { View } from "./view.js";

/** @import { Point, Position } from "../geo.js" */
/** @import { Hazard } from "./hazard.js" */

/**
 * @typedef {object} Scene
 * @property {import("./list.js").HazardList} list
 * @property {import("./traffic.js").Traffic} traffic
 * @property {import("./status.js").Status} status
 * @property {import("./form.js").Form} form
 * @property {import("./detail.js").Detail} detail
 */

const ROAD_COLOURS = { major: "#ffe9b8", minor: "#fff", edge: "#b4bdcb", tunnel: "#dde2ea" };
/** Areas are drawn for so many hazards on the screen. More would hide the roads. */
const MAX_AREAS = 200;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

/** @param {"tiles" | "subscribers" | "grid"} layer */
const wanted = (layer) => isEngineer() && byId(`show-${layer}`, HTMLInputElement).checked;

export class LiveMap {
  /** Whether the operator has moved the map, which from then on stays where it is put. */
  steered = false;
  #leaflet;
  #scene;
  #picked;
  #pane;
  #canvases;
  #handles;
  /** @type {import("./markers.js").Sign[]} As last drawn. */
  #signs = [];
  #hasBasemap = false;
  #roads = new Basemap(() => this.#roadsChanged());
  /** Whether the map has been put somewhere other than its default. */
  #placed = false;
  #stale = true;
  #frame = 0;

  /**
   * @param {Scene} scene
   * @param {(position: Position, hazard?: Hazard) => void} picked
   */
  constructor(scene, picked) {
    const container = byId("map");
    this.#scene = scene;
    this.#picked = picked;
    // Without a zoom animation the canvases are never out of step with the basemap.
    this.#leaflet = L.map(container, { zoomAnimation: false, zoomSnap: 0.25, minZoom: 3, maxZoom: 22, attributionControl: false, doubleClickZoom: false });
    this.#leaflet.setView([BOLOGNA.latitude, BOLOGNA.longitude], 14);
    L.control.scale({ imperial: false }).addTo(this.#leaflet);
    this.#handles = new Handles(this.#leaflet);
    this.#pane = this.#leaflet.createPane("scene");
    this.#canvases = [0, 1, 2].map(() => this.#pane.appendChild(document.createElement("canvas")));
    // The edge's own roads stand in for OpenStreetMap's tiles, but not for the operator's.
    this.#roads.open().then(() => config.basemap && !(this.#roads.bbox && config.basemap.includes("//tile.openstreetmap.org/")) && this.#addBasemap());

    this.#leaflet.on("move zoom resize", () => this.redraw());
    this.#leaflet.on("click", ({ latlng, containerPoint }) => this.#click({ latitude: latlng.lat, longitude: wrap(latlng.lng) }, containerPoint));
    this.#leaflet.on("mousemove", ({ containerPoint }) => container.classList.toggle("on-sign", this.#signAt(containerPoint) !== undefined));
    container.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.target !== container) return;
      event.preventDefault();
      this.#click(this.center(), this.#leaflet.getSize().divideBy(2));
    });
    for (const gesture of ["pointerdown", "wheel", "keydown"]) container.addEventListener(gesture, () => (this.steered = true), { passive: true, capture: true });
    byId("legend").addEventListener("change", () => this.redraw());
    new ResizeObserver(() => this.#leaflet.invalidateSize()).observe(container);
    this.redraw();
  }

  #roadsChanged() {
    const [west, south, east, north] = this.#roads.bbox ?? [];
    if (!this.#placed && !this.steered) this.fit([project({ latitude: south, longitude: west }), project({ latitude: north, longitude: east })]);
    this.#credit();
    this.redraw();
  }

  #credit() {
    const credits = new Set([this.#hasBasemap && config.attribution, this.#roads.bbox && ROADS_CREDIT]);
    setText(byId("credit"), [...credits].filter(Boolean).join(" · "));
  }

  #addBasemap() {
    L.tileLayer(config.basemap, { maxZoom: 22, maxNativeZoom: 19 })
      .on("tileerror", () => this.#hasBasemap || this.#roads.bbox || setText(byId("credit"), "The basemap cannot be loaded"))
      .once("tileload", () => {
        this.#hasBasemap = true;
        this.#credit();
        this.redraw();
      })
      .addTo(this.#leaflet);
  }

  /** @returns {Position} */
  center() {
    const { lat, lng } = this.#leaflet.getCenter();
    return { latitude: lat, longitude: wrap(lng) };
  }

  /**
   * @param {Point[]} points
   * @param {number} [maxZoom]
   */
  fit(points, maxZoom = 16) {
    if (points.length === 0) return;
    this.#placed = true;
    const bounds = L.latLngBounds([]);
    for (const { x, y } of points) {
      const { latitude, longitude } = unproject({ x: x - Math.round(x - points[0].x), y });
      bounds.extend([latitude, longitude]);
    }
    this.#leaflet.fitBounds(bounds, { padding: [36, 36], maxZoom, animate: false });
  }

  /** @param {Hazard} hazard */
  reveal(hazard) {
    this.steered = true;
    this.fit(hazard.corners);
  }

  /** Draws everything anew in the next frame. */
  redraw() {
    this.#stale = true;
    if (!this.#frame) this.#frame = requestAnimationFrame(() => this.#draw());
  }

  view() {
    const [size, { lat, lng }] = [this.#leaflet.getSize(), this.#leaflet.getCenter()];
    return new View(project({ latitude: lat, longitude: lng }), this.#leaflet.getZoom(), size.x, size.y);
  }

  /** @param {Point} pixel While the form is open, a click is for placing. */
  #signAt(pixel) {
    return this.#scene.form.placement ? undefined : this.#signs.findLast(({ x, y }) => Math.hypot(x - pixel.x, y - pixel.y) < SIGN_SIZE / 2);
  }

  /**
   * A click on a group zooms in on it. Where that cannot part them, each click opens the next.
   * @param {Position} position
   * @param {Point} pixel
   */
  #click(position, pixel) {
    const group = this.#signAt(pixel)?.hazards ?? [];
    if (group.length > 1 && this.#leaflet.getZoom() < 18) this.fit(group.map(({ point }) => point), 18);
    else this.#picked(position, group[(group.findIndex(({ key }) => key === this.#scene.detail.hazard?.key) + 1) % group.length]);
  }

  #draw() {
    const [view, { traffic }] = [this.view(), this.#scene];
    const progress = stillness.matches ? 1 : traffic.progress();
    if (this.#stale) this.#drawStill(view);
    const moving = blankCanvas(this.#canvases[1], view.width, view.height);
    drawPerceived(moving, view, traffic.objects);
    drawVehicles(moving, view, traffic, progress);
    this.#stale = false;
    this.#frame = progress < 1 && traffic.vehicles.size + traffic.objects.length > 0 ? requestAnimationFrame(() => this.#draw()) : 0;
  }

  /** @param {View} view */
  #drawStill(view) {
    const { list, traffic, status, form, detail } = this.#scene;
    const near = list.matching.filter(({ point, reach }) => view.shows(view.x(point.x), view.y(point.y), 80 + reach * view.scale));
    const others = near.filter(({ key }) => key !== (detail.hazard ?? form.hazard)?.key);
    const [under, over] = [0, 2].map((i) => blankCanvas(this.#canvases[i], view.width, view.height));
    const zoom = gridZoom(view, status.zoom);
    L.DomUtil.setPosition(this.#pane, this.#leaflet.containerPointToLayerPoint([0, 0]));
    setText(byId("grid-name"), `Grid, zoom ${zoom}`);

    this.#roads.draw(under, { ...view, x: view.width / 2, y: view.height / 2 }, ROAD_COLOURS);
    if (!this.#hasBasemap && !this.#roads.bbox) drawTracks(under, view, [...traffic.tracks.values()]);
    if (wanted("tiles")) drawWarnedTiles(under, view, near.filter(({ state }) => state === "live"), detail.hazard);
    if (wanted("grid")) drawGrid(under, view, zoom);
    const large = others.filter(({ reach }) => reach * view.scale > 8);
    for (const hazard of large.length <= MAX_AREAS && !form.placement && !detail.hazard ? large : []) {
      const isTheHazard = !hazard.area?.shape && hazard.zone.length === 0; // and not just how far its warning is sent
      if (hazard.outline && hazard.state !== "past") drawArea(under, view, hazard.outline, hazard.state, isTheHazard || isEngineer());
    }
    for (const { zone, state } of large) if (zone.length > 0) drawStretch(under, view, zone, COLOURS[state], large.length <= MAX_AREAS);
    if (wanted("subscribers")) drawSubscribers(over, view, status.subscribers(), zoom);
    const station = status.point();
    if (station) drawStation(over, view, station);
    this.#signs = placeSigns(view, others);
    drawSigns(over, view, this.#signs);
    this.#drawOpen(under, over, view);
  }

  /**
   * Draws the event that is open, or the one in the form.
   * @param {CanvasRenderingContext2D} under
   * @param {CanvasRenderingContext2D} over
   * @param {View} view
   */
  #drawOpen(under, over, view) {
    const { form, detail } = this.#scene;
    const [{ placement }, { hazard }] = [form, detail];
    this.#handles.show(placement);
    if (hazard?.placed) {
      const [x, y] = [view.x(hazard.point.x), view.y(hazard.point.y)];
      if (hazard.outline) drawArea(under, view, hazard.outline, hazard.state, true);
      drawApproaches(under, view, detail.traces);
      if (hazard.zone.length > 0) drawStretch(under, view, hazard.zone, COLOURS[hazard.state], true);
      drawSign(over, hazard.cause, x, y, SIGN_SIZE + 6);
      drawLabel(over, causeName(hazard.cause), x, y + 2, COLOURS.draft);
      this.#signs.unshift({ x, y, hazards: [hazard] });
    } else if (placement?.position) {
      const { x, y } = project(placement.position);
      const unfinished = placement.shape === "area" && !placement.complete;
      if (unfinished) drawArea(under, view, { lines: [projectLine(placement.stops)], width: 0 }, "draft", true);
      else if (form.outline) drawArea(under, view, form.outline, "draft", true);
      drawApproaches(under, view, form.traces);
      if (placement.legs.length > 0) drawStretch(under, view, projectLine(placement.line), COLOURS.draft, true);
      if (!unfinished) drawSign(over, form.cause, view.x(x), view.y(y) - (placement.shape === "area" ? 0 : 26), SIGN_SIZE + 6);
    }
  }
}
