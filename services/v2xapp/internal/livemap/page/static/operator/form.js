// The form that reports, updates and cancels a hazard.

import { causeName } from "../causes.js";
import { config, now } from "../config.js";
import { byId, setFacts, setText } from "../dom.js";
import { duration, length, plural, timeOfDay } from "../format.js";
import { RELEVANCE_METRES, destination } from "../geo.js";
import { cancelEvent, explain, sendReport } from "./api.js";
import { outlineOf } from "./area.js";

/** @import { Position } from "../geo.js" */
/** @import { Hazard, Hazards } from "./hazards.js" */

const DEFAULTS = { cause: 94, reach: 2, validity: 600 };
/** The choice of reach that leaves an event's area as it is. */
const OWN_AREA = "own";

const form = byId("form", HTMLFormElement);
const [cause, reach] = ["cause", "reach"].map((id) => byId(id, HTMLSelectElement));
const [latitude, longitude, validity, limit, eventId] = ["latitude", "longitude", "validity", "limit", "event-id"].map((id) => byId(id, HTMLInputElement));
const confirmation = byId("confirm", HTMLDialogElement);

export class Form {
  /** @type {Hazard | undefined} The hazard that is open, unless the report is new. */
  #hazard;
  /** @type {Element | null} */
  #opener = null;
  #edited = false;
  #busy = false;
  #hazards;
  #changed;
  #done;

  /**
   * @param {Hazards} hazards
   * @param {() => void} changed Called when the map should be drawn anew.
   * @param {(news: string) => void} done
   */
  constructor(hazards, changed, done) {
    this.#hazards = hazards;
    this.#changed = changed;
    this.#done = done;
    form.addEventListener("input", () => this.#edit());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit();
    });
    byId("close").addEventListener("click", () => this.close());
    byId("cancel").addEventListener("click", () => this.#cancel());
  }

  /** That of the hazard that is open. */
  get key() {
    return this.#hazard?.key;
  }

  /** Whether a click on the map should move what is open. */
  get editing() {
    return !form.hidden && (!this.#hazard || this.#hazard.report !== undefined);
  }

  /** @param {Position} position */
  report(position) {
    this.#open(undefined);
    this.moveTo(position);
  }

  /** @param {Hazard} hazard */
  inspect(hazard) {
    this.#open(hazard);
  }

  /** @param {Position} position */
  moveTo(position) {
    [latitude.value, longitude.value] = [position.latitude.toFixed(6), position.longitude.toFixed(6)];
    this.#edit();
  }

  close() {
    if (form.hidden) return;
    confirmation.close();
    [form.hidden, byId("hazards").hidden, this.#hazard] = [true, false, undefined];
    const opener = this.#opener;
    (opener instanceof HTMLElement && opener.isConnected && opener !== document.body ? opener : byId("report")).focus();
    this.#changed();
  }

  /** The outlines of what would be sent: its area, and a dot at its position. */
  draft() {
    if (form.hidden || !this.#edited || !latitude.validity.valid || !longitude.validity.valid) return [];
    const report = this.#values();
    const area = report.area ?? { shape: "circle", radius: RELEVANCE_METRES[report.relevanceDistance] };
    return [outlineOf(area, report), outlineOf({ shape: "circle", radius: 4 }, report)];
  }

  /** Follows the open hazard, which its sensor may update or cancel meanwhile. */
  show() {
    const old = this.#hazard;
    if (!old) return;
    const hazard = this.#hazards.live.get(old.key);
    if (!hazard) {
      if (this.#busy) return;
      this.close();
      this.#done(`${causeName(old.cause)} has ended`);
      return;
    }
    this.#hazard = hazard;
    if (hazard !== old && !this.#edited) this.#fill();
    const start = destination(hazard.position, 180, 400);
    byId("approach", HTMLAnchorElement).href = `drive?at=${start.latitude.toFixed(6)},${start.longitude.toFixed(6)}&heading=0&speed=30`;
    setFacts(byId("form-facts"), [
      ...(hazard.report?.sensor ? [["Sensor", hazard.report.sensor]] : []),
      ["Action", hazard.key],
      ["Sent to", plural(hazard.tiles.size, "tile")],
      ["Expires", `${timeOfDay(hazard.expiry)}, in ${duration(hazard.expiry - now())}`],
    ]);
  }

  /** @param {Hazard | undefined} hazard */
  #open(hazard) {
    if (form.hidden) this.#opener = document.activeElement;
    [this.#hazard, this.#edited] = [hazard, false];
    [form.hidden, byId("hazards").hidden] = [false, true];
    setText(byId("form-error"), "");
    this.#fill();
    this.show();
    (this.editing ? cause : byId("close")).focus();
    this.#changed();
  }

  #fill() {
    const [hazard, report] = [this.#hazard, this.#hazard?.report];
    setText(byId("form-title"), hazard ? causeName(hazard.cause) : "Report a hazard");
    setText(byId("submit"), hazard ? "Send update" : "Warn vehicles");
    setText(byId("form-hint"), this.editing ? "Click the map to move it." : "It was not reported through this edge’s REST routes, so it cannot be changed here.");
    byId("fields").hidden = byId("submit").hidden = !this.editing;
    byId("cancel").hidden = !report;
    byId("form-facts").hidden = byId("approach").hidden = !hazard;

    const chosen = hazard?.cause ?? DEFAULTS.cause;
    const causes = [...new Set([chosen, ...Object.keys(config.causes).map(Number)])];
    cause.replaceChildren(...causes.map((code) => new Option(causeName(code), String(code))).sort((a, b) => a.text.localeCompare(b.text)));
    cause.value = String(chosen);
    reach.replaceChildren(...RELEVANCE_METRES.map((metres, i) => new Option(i < 7 ? length(metres) : "over 10 km", String(i))));
    reach.value = String(report?.relevanceDistance ?? DEFAULTS.reach);
    if (report?.area && !(report.area.shape === "circle" && report.area.radius === RELEVANCE_METRES[report.relevanceDistance])) {
      reach.prepend(new Option(hazard?.outline?.words, OWN_AREA));
      reach.value = OWN_AREA;
    }
    [latitude.value, longitude.value] = [String(report?.latitude ?? ""), String(report?.longitude ?? "")];
    [validity.value, limit.value] = [String(report?.validity ?? DEFAULTS.validity), String(report?.speedLimit ?? "")];
    // The id is chosen here, so that sending again after an error cannot make a second event.
    eventId.value = report?.id ?? `map-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;
    eventId.readOnly = hazard !== undefined;
  }

  #edit() {
    this.#edited = true;
    this.#changed();
  }

  /** An update replaces the whole event, so what the form does not show is sent as it was. */
  #values() {
    const old = this.#hazard?.report;
    const own = reach.value === OWN_AREA ? old : undefined;
    return {
      id: eventId.value,
      latitude: latitude.valueAsNumber,
      longitude: longitude.valueAsNumber,
      cause: Number(cause.value),
      subCause: old?.causeCode === Number(cause.value) ? old.subCause : undefined,
      relevanceDistance: own?.relevanceDistance ?? Number(reach.value),
      area: own?.area,
      validity: validity.valueAsNumber,
      speedLimit: limit.value ? limit.valueAsNumber : undefined,
      quality: old?.quality,
      heading: old?.heading,
      speed: old?.speed,
      trafficDirection: old?.trafficDirection,
      trace: old?.trace,
    };
  }

  #submit() {
    const report = this.#values();
    this.#send(() => sendReport(report, this.#hazard?.report?.sensor), `${causeName(report.cause)} ${this.#hazard ? "updated" : "reported"}`);
  }

  #cancel() {
    const report = this.#hazard?.report;
    if (!report) return;
    const name = causeName(report.causeCode);
    setText(byId("confirm-text"), `Vehicles will be told that “${name}” (${report.id}) is over.`);
    confirmation.returnValue = "";
    confirmation.onclose = () => confirmation.returnValue === "cancel" && this.#send(() => cancelEvent(report), `${name} cancelled`);
    confirmation.showModal();
  }

  /**
   * @param {() => Promise<unknown>} call
   * @param {string} news
   */
  async #send(call, news) {
    if (this.#busy) return;
    [this.#busy, form.ariaBusy] = [true, "true"];
    setText(byId("form-error"), "");
    try {
      await call();
      this.close();
      this.#done(news);
      this.#hazards.refresh();
    } catch (error) {
      if (form.hidden) this.#done(`Not confirmed: ${explain(error)}`);
      else setText(byId("form-error"), explain(error));
    } finally {
      [this.#busy, form.ariaBusy] = [false, "false"];
    }
  }
}
