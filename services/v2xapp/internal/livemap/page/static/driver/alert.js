// The card that a driver reads at a glance, and the lesser hazards under it.

import { causeName, signElement } from "../causes.js";
import { byId, element, setText } from "../dom.js";
import { length } from "../format.js";

/** @import { Sighting } from "./warnings.js" */

const MAX_OTHERS = 2;
/** Nearer than this, in metres, the card turns from amber to red. */
const NEAR = 200;

/** The hazard on the card, by its key and cause. */
let shown = "";

/** @param {Sighting} sighting In steps of 10 m, which can be read while they change. */
const distance = ({ metres }) => (Number.isNaN(metres) ? "nearby" : length(10 * Math.round(metres / 10)));

/** @param {Sighting} sighting */
const whereabouts = (sighting) => (Number.isNaN(sighting.metres) ? "nearby" : `${distance(sighting)} ${sighting.side}`);

/**
 * @param {"idle" | "clear" | "fault"} level
 * @param {string} headline
 * @param {string} detail
 */
export function showMessage(level, headline, detail) {
  shown = "";
  byId("alert").dataset.level = level;
  byId("limit").hidden = true;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
  setText(byId("spoken"), level === "idle" ? "" : headline);
  for (const id of ["sign", "distance"]) byId(id).replaceChildren();
}

/**
 * @param {Sighting} hazard
 * @param {string} caveat
 */
export function showHazard(hazard, caveat) {
  const name = causeName(hazard.cause);
  if (shown !== `${hazard.key} ${hazard.cause}`) {
    shown = `${hazard.key} ${hazard.cause}`;
    byId("sign").replaceChildren(signElement(hazard.cause, 112));
    setText(byId("spoken"), `${name}, ${whereabouts(hazard)}`);
    if (navigator.userActivation?.hasBeenActive) navigator.vibrate?.([200, 100, 200]);
  }
  byId("alert").dataset.level = hazard.metres < NEAR ? "near" : "far";
  byId("limit").hidden = hazard.speedLimit === undefined;
  setText(byId("limit"), String(hazard.speedLimit ?? ""));
  setText(byId("headline"), name);
  setText(byId("detail"), caveat);
  if (byId("distance").textContent === whereabouts(hazard)) return;
  byId("distance").replaceChildren(element("b", "", distance(hazard)), Number.isNaN(hazard.metres) ? "" : ` ${hazard.side}`);
}

/** @param {Sighting[]} hazards */
export function showOthers(hazards) {
  const rows = hazards.slice(0, MAX_OTHERS).map((hazard) =>
    element("li", hazard.side, signElement(hazard.cause, 28), element("span", "", causeName(hazard.cause)), element("b", "", whereabouts(hazard))),
  );
  if (rows.map((row) => row.textContent).join("") !== byId("others").textContent) byId("others").replaceChildren(...rows);
}
