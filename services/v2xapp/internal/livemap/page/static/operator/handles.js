// The markers by which the operator drags a point, the stops of a stretch or an area's corners.

import { wrap } from "../geo.js";

export class Handles {
  /** @type {L.Marker[]} */
  #markers = [];
  /** @type {import("./placement.js").Placement | undefined} */
  #placement;
  #dragging = false;
  #leaflet;

  /** @param {L.Map} leaflet */
  constructor(leaflet) {
    this.#leaflet = leaflet;
  }

  /** @param {import("./placement.js").Placement | undefined} placement */
  show(placement) {
    if (this.#dragging && placement) return;
    const [stops, middle] = [placement?.stops ?? [], this.#leaflet.getCenter().lng];
    [this.#placement, this.#dragging] = [placement, false];
    for (const marker of this.#markers.splice(stops.length)) marker.remove();
    stops.forEach(({ latitude, longitude }, index) => {
      const at = L.latLng(latitude, middle + wrap(longitude - middle));
      (this.#markers[index] ??= this.#add(index, at)).setLatLng(at);
    });
  }

  /**
   * @param {number} index
   * @param {L.LatLng} at
   */
  #add(index, at) {
    const marker = L.marker(at, { draggable: true, keyboard: false, icon: L.divIcon({ className: "handle", iconSize: [16, 16] }) });
    marker.on("click", () => {}); // or Leaflet takes a click on it as one on the map
    marker.on("dragstart", () => (this.#dragging = true));
    marker.on("dragend", async () => {
      const { lat, lng } = marker.getLatLng();
      this.#placement?.drag(index, { latitude: lat, longitude: wrap(lng) }, 256 * 2 ** this.#leaflet.getZoom());
      await this.#placement?.settled;
      this.#dragging = false;
    });
    return marker.addTo(this.#leaflet);
  }
}
