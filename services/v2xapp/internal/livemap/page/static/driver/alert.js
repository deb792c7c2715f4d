// The card that a driver reads at a glance, and the lesser hazards under it.

import { causeName, signElement } from "../causes.js";
import { byId, element, setText } from "../dom.js";
import { length } from "../format.js";

/** @import { Sighting } from "./warnings.js" */

const MAX_OTHERS = 2;
/** Nearer than this, in metres, the card turns from amber to red. */
const NEAR = 200;

/** @type {Sighting | undefined} The hazard on the card. */
let shown;

/** @param {Sighting} sighting In steps of 10 m, which can be read while they change. */
const distance = ({ metres }) => (Number.isNaN(metres) ? "nearby" : length(10 * Math.round(metres / 10)));

/** @param {Sighting} sighting */
function whereabouts(sighting) {
  if (sighting.side === "within") return "on this stretch";
  return Number.isNaN(sighting.metres) ? "nearby" : `${distance(sighting)} ${sighting.side}`;
}

/**
 * The hazard for the card. One that lies ahead goes before the zone that the driver is in.
 * @param {Sighting[]} hazards
 */
export const mostUrgent = (hazards) => hazards.find(({ side }) => side === "ahead") ?? hazards.find(({ side }) => side === "within");

/**
 * @param {"idle" | "clear" | "fault"} level
 * @param {string} headline
 * @param {string} detail
 */
export function showMessage(level, headline, detail) {
  shown = undefined;
  byId("alert").dataset.level = level;
  byId("limit").hidden = byId("lanes").hidden = true;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
  setText(byId("spoken"), level === "idle" ? "" : headline);
  for (const id of ["sign", "distance"]) byId(id).replaceChildren();
}

/**
 * @param {Sighting} hazard
 * @param {string} caveat
 * @param {Sighting} inForce The one whose speed limit and lanes to show.
 */
export function showHazard(hazard, caveat, inForce) {
  const [name, within] = [causeName(hazard.cause), hazard.side === "within"];
  if (shown?.event !== hazard.event || shown.cause !== hazard.cause || shown.side !== hazard.side) {
    byId("sign").replaceChildren(signElement(hazard.cause, 112));
    setText(byId("spoken"), `${name}, ${whereabouts(hazard)}${inForce.speedLimit ? `, speed limit ${inForce.speedLimit}` : ""}`);
    if (navigator.userActivation?.hasBeenActive) navigator.vibrate?.([200, 100, 200]);
  }
  // A distance that wavers around NEAR does not turn the card back.
  const near = hazard.metres < NEAR + (shown?.event === hazard.event && byId("alert").dataset.level === "near" ? 30 : 0);
  shown = hazard;
  byId("alert").dataset.level = within ? "within" : near ? "near" : "far";
  byId("limit").hidden = inForce.speedLimit === undefined;
  setText(byId("limit"), String(inForce.speedLimit ?? ""));
  setText(byId("headline"), name);
  setText(byId("detail"), caveat);
  showLanes(inForce.closedLanes);
  if (byId("distance").textContent === whereabouts(hazard)) return;
  byId("distance").replaceChildren(...(within ? [whereabouts(hazard)] : [element("b", "", distance(hazard)), ` ${hazard.side}`]));
}

/** @param {boolean[]} closed From the inside of the road, which is drawn on the left. */
function showLanes(closed) {
  const [lanes, numbers] = [byId("lanes"), closed.flatMap((is, i) => (is ? i + 1 : []))];
  const label = `Closed: lane ${numbers.join(", ")} of ${closed.length}, counted from the inside`;
  lanes.hidden = numbers.length === 0;
  if (lanes.ariaLabel === label) return;
  lanes.ariaLabel = label;
  lanes.replaceChildren(...closed.map((is) => element("span", is ? "closed" : "open")));
}

/**
 * Lists each event once, but for that on the card.
 * @param {Sighting[]} hazards
 * @param {Sighting | undefined} urgent
 */
export function showOthers(hazards, urgent) {
  const listed = new Set([urgent?.event]);
  const rows = hazards.filter(({ event }) => !listed.has(event) && listed.add(event)).slice(0, MAX_OTHERS).map((hazard) =>
    element("li", hazard.side, signElement(hazard.cause, 28), element("span", "", causeName(hazard.cause)), element("b", "", whereabouts(hazard))),
  );
  if (rows.map((row) => row.textContent).join("") !== byId("others").textContent) byId("others").replaceChildren(...rows);
}
