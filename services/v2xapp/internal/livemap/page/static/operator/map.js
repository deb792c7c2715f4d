// The map. Leaflet pans, zooms and shows the basemap; all of ours is on three
// canvases, so that a frame redraws only the vehicles.

import { Basemap, ROADS_CREDIT } from "../basemap.js";
import { config } from "../config.js";
import { blankCanvas, byId, setText } from "../dom.js";
import { BOLOGNA, project, unproject, wrap } from "../geo.js";
import { drawArea, drawGrid, drawSubscribers, drawTracks, drawWarnedTiles, gridZoom } from "./ground.js";
import { SIGN_SIZE, drawSigns, drawStation, drawVehicles } from "./markers.js";
import { drawPerceived } from "./objects.js";
import { View } from "./view.js";

/** @import { Point, Position } from "../geo.js" */
/** @import { Hazard } from "./hazards.js" */

/**
 * @typedef {object} Scene
 * @property {import("./hazards.js").Hazards} hazards
 * @property {import("./traffic.js").Traffic} traffic
 * @property {import("./status.js").Status} status
 * @property {import("./form.js").Form} form
 */

const ROAD_COLOURS = { major: "#ffe9b8", minor: "#fff", edge: "#b4bdcb", tunnel: "#dde2ea" };
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

/** @param {"tiles" | "subscribers" | "grid"} layer */
const wanted = (layer) => byId(`show-${layer}`, HTMLInputElement).checked;

export class LiveMap {
  /** Whether the operator has moved the map, which from then on stays where it is put. */
  steered = false;
  #leaflet;
  #scene;
  #pane;
  #canvases;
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
    // Without a zoom animation the canvases are never out of step with the basemap.
    this.#leaflet = L.map(container, { zoomAnimation: false, zoomSnap: 0.25, minZoom: 3, maxZoom: 22, attributionControl: false, doubleClickZoom: false });
    this.#leaflet.setView([BOLOGNA.latitude, BOLOGNA.longitude], 14);
    L.control.scale({ imperial: false }).addTo(this.#leaflet);
    this.#pane = this.#leaflet.createPane("scene");
    this.#canvases = [0, 1, 2].map(() => this.#pane.appendChild(document.createElement("canvas")));
    // The edge's own roads stand in for OpenStreetMap's tiles, but not for the operator's.
    this.#roads.open().then(() => config.basemap && !(this.#roads.bbox && config.basemap.includes("//tile.openstreetmap.org/")) && this.#addBasemap());

    this.#leaflet.on("move zoom resize", () => this.redraw());
    this.#leaflet.on("click", ({ latlng, containerPoint }) => picked({ latitude: latlng.lat, longitude: wrap(latlng.lng) }, this.#hazardAt(containerPoint)));
    this.#leaflet.on("mousemove", ({ containerPoint }) => container.classList.toggle("on-sign", this.#hazardAt(containerPoint) !== undefined));
    container.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.target !== container) return;
      event.preventDefault();
      picked(this.center(), this.#hazardAt(this.#leaflet.getSize().divideBy(2)));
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

  /** @param {Point[]} points */
  fit(points) {
    if (points.length === 0) return;
    this.#placed = true;
    const bounds = L.latLngBounds([]);
    for (const { x, y } of points) {
      const { latitude, longitude } = unproject({ x: x - Math.round(x - points[0].x), y });
      bounds.extend([latitude, longitude]);
    }
    this.#leaflet.fitBounds(bounds, { padding: [28, 28], maxZoom: Math.max(this.#scene.status.zoom, 15), animate: false });
  }

  /** @param {Hazard} hazard Brought on to the screen, if it is off it. */
  reveal({ point, position }) {
    const view = this.#view();
    this.steered = true;
    if (!view.shows(view.x(point.x), view.y(point.y), -40)) this.#leaflet.panTo([position.latitude, position.longitude]);
  }

  /** Draws everything anew in the next frame. */
  redraw() {
    this.#stale = true;
    if (!this.#frame) this.#frame = requestAnimationFrame(() => this.#draw());
  }

  #view() {
    const [size, { lat, lng }] = [this.#leaflet.getSize(), this.#leaflet.getCenter()];
    return new View(project({ latitude: lat, longitude: lng }), this.#leaflet.getZoom(), size.x, size.y);
  }

  /** @param {Point} pixel */
  #hazardAt(pixel) {
    const view = this.#view();
    return [...this.#scene.hazards.live.values()].findLast(({ point }) => Math.hypot(view.x(point.x) - pixel.x, view.y(point.y) - pixel.y) < SIGN_SIZE / 2);
  }

  #draw() {
    const [view, { traffic }] = [this.#view(), this.#scene];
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
    const { traffic, status, form } = this.#scene;
    const hazards = [...this.#scene.hazards.live.values()];
    const [selected, draft, zoom] = [this.#scene.hazards.live.get(form.key ?? ""), form.draft(), gridZoom(view, status.zoom)];
    const [under, over] = [0, 2].map((i) => blankCanvas(this.#canvases[i], view.width, view.height));
    L.DomUtil.setPosition(this.#pane, this.#leaflet.containerPointToLayerPoint([0, 0]));
    setText(byId("grid-name"), `Grid, zoom ${zoom}`);

    this.#roads.draw(under, { ...view, x: view.width / 2, y: view.height / 2 }, ROAD_COLOURS);
    if (!this.#hasBasemap && !this.#roads.bbox) drawTracks(under, view, [...traffic.tracks.values()]);
    if (wanted("tiles")) drawWarnedTiles(under, view, hazards, selected);
    if (wanted("grid")) drawGrid(under, view, zoom);
    for (const hazard of hazards) if (hazard.outline) drawArea(under, view, hazard.outline, hazard === selected ? "selected" : "live");
    if (wanted("subscribers")) drawSubscribers(over, view, status.subscribers(), zoom);
    const station = status.point();
    if (station) drawStation(over, view, station);
    drawSigns(over, view, hazards, selected);
    for (const outline of draft) drawArea(over, view, outline, "draft");
  }
}
