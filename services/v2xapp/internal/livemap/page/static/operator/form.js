// The form that reports, plans and changes a hazard.

import { WRONG_WAY, causeName } from "../causes.js";
import { byId, setText } from "../dom.js";
import { length } from "../format.js";
import { RELEVANCE_METRES } from "../geo.js";
import { explain, post, sendReport } from "./api.js";
import { lengthOf, outlineOf, projectLine } from "./area.js";
import { DirectionField } from "./direction.js";
import { CauseField, LanesField, ScheduleField } from "./fields.js";
import { MAP_PREFIX } from "./hazard.js";
import { Placement } from "./placement.js";

/** @import { Point, Position } from "../geo.js" */
/** @import { Area, Outline } from "./area.js" */
/** @import { Hazard } from "./hazard.js" */
/** @import { Shape } from "./placement.js" */
/** @typedef {{area: Area, traces?: Position[][], trafficDirection?: string, road: string}} Preview The answer of POST /v1/preview. */

/**
 * @typedef {object} Parts
 * @property {import("./hazards.js").Hazards} hazards
 * @property {(news: string, tab: "live" | "planned") => void} sent
 * @property {() => void} close
 * @property {(news: string) => void} toast
 * @property {() => void} changed
 */

const DEFAULT_REACH = 3;
/** The choice of reach that leaves an event's area as it is. */
const OWN_AREA = "own";

const form = byId("form", HTMLFormElement);
const reach = byId("reach", HTMLSelectElement);
const note = byId("note", HTMLTextAreaElement);
const [latitude, longitude, limit, eventId] = ["latitude", "longitude", "limit", "event-id"].map((id) => byId(id, HTMLInputElement));

/** @param {Preview} preview */
function previewWords({ traces = [], trafficDirection, road }) {
  if (traces.length > 0) {
    const approaches = traces.length === 1 ? "the approach" : `the ${traces.length} approaches`;
    return `Drivers are alerted on ${approaches} in amber, up to ${length(Math.max(...traces.map(lengthOf)))} away.`;
  }
  if (road === "unanswered") return "The road map does not answer. The approaches are added once it does.";
  const who = trafficDirection === "allTrafficDirections" ? "Drivers on every road" : "Drivers in that direction";
  return `${who} in the shaded area are alerted as they near it.`;
}

export class Form {
  /** @type {Placement | undefined} While the form is open. */
  placement;
  /** @type {Hazard | undefined} The hazard that is being changed, unless the report is new. */
  hazard;
  /** @type {Outline | undefined} Where the report would be delivered. */
  outline;
  /** @type {Point[][]} Where it would alert. */
  traces = [];
  #cause = new CauseField();
  #direction = new DirectionField(() => this.placement);
  #lanes = new LanesField();
  #schedule = new ScheduleField();
  #previewed = "";
  #busy = false;
  #parts;

  /** @param {Parts} parts */
  constructor(parts) {
    this.#parts = parts;
    form.addEventListener("input", parts.changed);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit();
    });
    byId("exact").addEventListener("invalid", () => (byId("exact", HTMLDetailsElement).open = true), true);
    byId("shape").addEventListener("input", ({ target }) => this.placement?.setShape(/** @type {Shape} */ (/** @type {HTMLInputElement} */ (target).value)));
    byId("undo").addEventListener("click", () => this.placement?.undo());
    byId("close").addEventListener("click", parts.close);
    for (const input of [latitude, longitude]) {
      input.addEventListener("change", () => {
        if (latitude.validity.valid && longitude.validity.valid) this.placement?.moveTo({ latitude: latitude.valueAsNumber, longitude: longitude.valueAsNumber });
      });
    }
  }

  get cause() {
    return this.#cause.values().cause;
  }

  /** @param {Hazard} [hazard] */
  open(hazard) {
    const report = hazard?.report;
    const placement = new Placement(report, () => this.placement === placement && this.#placed(placement));
    [this.placement, this.hazard, this.outline, this.traces, this.#previewed] = [placement, hazard, undefined, [], ""];
    for (const field of [this.#cause, this.#direction, this.#lanes, this.#schedule]) field.fill(report);
    setText(byId("form-title"), hazard ? `Change: ${causeName(hazard.cause)}` : "Report a hazard");
    for (const id of ["form-error", "preview", "place-warning", "road-name"]) setText(byId(id), "");
    byId("directions").hidden = true;
    reach.replaceChildren(...RELEVANCE_METRES.map((metres, i) => new Option(i < 7 ? length(metres) : "over 10 km", String(i))));
    reach.value = String(report?.relevanceDistance ?? DEFAULT_REACH);
    const [area, radius] = [placement.ownArea, RELEVANCE_METRES[Number(reach.value)]];
    const isPlain = area?.shape === "circle" ? area.radius === radius : report?.zone && !area?.shape && area?.type === "LineString" && area.width === 2 * radius;
    if (isPlain) placement.ownArea = undefined;
    if (placement.ownArea) reach.prepend(new Option("As reported", OWN_AREA, true, true));
    [limit.value, note.value] = [String(report?.speedLimit ?? ""), report?.note ?? ""];
    // The id is chosen here, so that sending again after an error cannot make a second event.
    eventId.value = report?.id ?? MAP_PREFIX + crypto.getRandomValues(new Uint32Array(1))[0].toString(36);
    eventId.readOnly = hazard !== undefined;
    this.#placed(placement);
  }

  close() {
    this.placement = this.hazard = undefined;
  }

  /** @param {Placement} placement */
  #placed({ position, road, ownArea }) {
    [latitude.value, longitude.value] = [position?.latitude.toFixed(6) ?? "", position?.longitude.toFixed(6) ?? ""];
    this.#lanes.suggest(road?.lanes && (road.oneWay ? road.lanes : Math.ceil(road.lanes / 2)));
    if (!ownArea && reach.options[0].value === OWN_AREA) {
      if (reach.value === OWN_AREA) reach.value = String(this.hazard?.report?.relevanceDistance);
      reach.options[0].remove();
    }
    this.#parts.changed();
  }

  /** Whether the event that is being changed has ended meanwhile. Sending then reports it anew. */
  #hasEnded() {
    return this.hazard !== undefined && !this.#parts.hazards.find(this.hazard.key);
  }

  show() {
    const { placement } = this;
    setText(byId("instruction"), placement?.instruction ?? "");
    if (!placement) return;
    this.#schedule.show();
    setText(byId("submit"), this.#schedule.planned ? "Save the plan" : this.hazard && !this.#hasEnded() ? "Send update" : "Warn vehicles");
    if (placement.pending) return;
    const { shape, road, stops, warning, complete } = placement;
    /** @type {HTMLInputElement} */ (byId(`shape-${shape}`).firstElementChild).checked = true;
    const stretch = placement.legs.length > 0 && length(lengthOf(placement.line));
    setText(byId("road-name"), [road?.ref, road?.name, stretch].filter(Boolean).join(" · "));
    setText(byId("place-warning"), this.#hasEnded() ? "This hazard has ended meanwhile. Sending reports it anew." : warning);
    byId("undo", HTMLButtonElement).disabled = stops.length === 0;
    byId("lane-fields").hidden = shape === "area";
    reach.disabled = shape === "area";
    this.#direction.show(placement, this.cause);
    byId("submit", HTMLButtonElement).disabled = !complete;
    this.#preview(placement);
  }

  /** @param {Placement} placement */
  async #preview(placement) {
    const where = placement.complete ? this.#where(placement) : undefined;
    const asked = JSON.stringify(where ?? null);
    if (asked === this.#previewed) return;
    this.#previewed = asked;
    /** @type {Preview | string} */
    const preview = where ? await post("v1/preview", where).catch(explain) : "Place it on the map to see who will be alerted.";
    if (asked !== this.#previewed || placement !== this.placement) return;
    const failed = typeof preview === "string";
    this.outline = failed ? undefined : outlineOf(preview.area, placement.position);
    this.traces = failed ? [] : (preview.traces ?? []).map((trace) => projectLine([placement.position, ...trace]));
    setText(byId("preview"), failed ? preview : previewWords(preview));
    this.#parts.changed();
  }

  /**
   * The members that decide who is alerted. What the report said of its road holds only for as long as it stays there.
   * @param {Placement} placement
   */
  #where(placement) {
    const [old, { cause }, place] = [this.hazard?.report, this, placement.values()];
    const stays = old && !placement.moved && !this.#direction.changed && (old.causeCode === WRONG_WAY) === (cause === WRONG_WAY);
    const own = reach.value === OWN_AREA;
    return {
      ...place,
      cause,
      area: place.area ?? (own ? placement.ownArea : undefined),
      relevanceDistance: own ? old?.relevanceDistance : place.area ? undefined : Number(reach.value),
      ...(stays
        ? { heading: old.heading, speed: old.speed, trafficDirection: old.trafficDirection, trace: old.trace, traces: old.traces, roadType: old.roadType }
        : this.#direction.values(placement, cause)),
    };
  }

  async #submit() {
    const { placement, hazard } = this;
    if (this.#busy || !placement) return;
    [this.#busy, form.ariaBusy] = [true, "true"];
    setText(byId("form-error"), "");
    try {
      await placement.settled;
      if (placement !== this.placement || !placement.complete) return;
      // An update replaces the whole event, so what the form does not show is sent as it was.
      const report = {
        id: eventId.value,
        ...this.#where(placement),
        ...this.#cause.values(),
        ...(placement.shape === "area" ? {} : this.#lanes.values()),
        ...this.#schedule.values(),
        speedLimit: limit.value ? limit.valueAsNumber : undefined,
        note: note.value.trim() || undefined,
        quality: hazard?.report?.quality,
      };
      const { planned } = this.#schedule;
      await sendReport(report, hazard?.report?.sensor);
      if (placement === this.placement) this.#parts.close();
      this.#parts.sent(`${causeName(report.cause)} ${hazard ? "updated" : planned ? "planned" : "reported"}`, planned ? "planned" : "live");
    } catch (error) {
      if (placement === this.placement) setText(byId("form-error"), explain(error));
      else this.#parts.toast(`Not confirmed: ${explain(error)}`);
    } finally {
      [this.#busy, form.ariaBusy] = [false, "false"];
    }
  }
}
