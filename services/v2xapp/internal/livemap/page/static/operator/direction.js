// The form's choice of which traffic is warned.

import { WEATHER, WRONG_WAY } from "../causes.js";
import { byId, element } from "../dom.js";
import { compass } from "../format.js";
import { course, wrap } from "../geo.js";
import { choice } from "./fields.js";
import { trafficHeading } from "./hazard.js";

/** @import { Report } from "./hazard.js" */
/** @import { Placement } from "./placement.js" */

const [ALL, REVERSE] = ["all", "reverse"];

/** @param {number} heading */
function arrow(heading) {
  const made = element("i", "", "↑");
  made.style.rotate = `${heading}deg`;
  return made;
}

export class DirectionField {
  /** @type {number | typeof ALL | undefined} The heading of the traffic. Undefined leaves the choice to the road. */
  #chosen;
  /** Whether the operator has chosen since the form was filled. */
  changed = false;
  #shown = "";

  /** @param {() => Placement | undefined} placement */
  constructor(placement) {
    byId("directions").addEventListener("input", ({ target }) => {
      const { value } = /** @type {HTMLInputElement} */ (target);
      [this.#chosen, this.changed] = [value === ALL ? ALL : value === REVERSE ? undefined : Number(value), true];
      if (value === REVERSE) placement()?.reverse();
      else if (value !== ALL) placement()?.face(Number(value));
    });
  }

  /** @param {Report | undefined} report */
  fill(report) {
    [this.#chosen, this.changed] = [report && (trafficHeading(report) ?? ALL), false];
  }

  /**
   * The headings to choose from, and the one that holds: none for all directions.
   * @param {Placement} placement
   * @param {number} cause
   * @returns {[number[], number | undefined]}
   */
  #options({ shape, road, opposite, line }, cause) {
    const chosen = this.#chosen;
    if (shape === "area") return [[], undefined];
    if (shape === "stretch") {
      const along = line.length > 1 ? [course(line[0], line[line.length - 1]).bearing] : [];
      return [along, chosen === ALL ? undefined : along[0]];
    }
    const back = road?.oneWay ? opposite?.heading : ((road?.heading ?? 0) + 180) % 360;
    const headings = road ? [road.heading, back ?? []].flat().sort((a, b) => a - b) : [0, 45, 90, 135, 180, 225, 270, 315];
    if (chosen === ALL || (chosen === undefined && WEATHER.includes(cause))) return [headings, undefined];
    if (road?.oneWay || typeof chosen !== "number") return [headings, road?.oneWay ? road.heading : undefined];
    return [headings, headings.reduce((a, b) => (Math.abs(wrap(a - chosen)) <= Math.abs(wrap(b - chosen)) ? a : b))];
  }

  /**
   * @param {Placement} placement
   * @param {number} cause
   */
  show(placement, cause) {
    const [headings, held] = this.#options(placement, cause);
    const [field, spelt] = [byId("directions"), headings.length <= 2];
    field.hidden = headings.length === 0 || !placement.complete;
    const shown = JSON.stringify([headings, placement.shape]);
    if (shown !== this.#shown) {
      const name = "direction";
      field.replaceChildren(
        ...headings.map((heading) => {
          const words = `${compass(heading)}bound`.replace(/^./, (letter) => letter.toUpperCase());
          return choice({ name, value: String(heading), ariaLabel: words, title: words }, arrow(heading), spelt ? words : "");
        }),
        ...(placement.shape === "stretch" ? [choice({ name, value: REVERSE }, "The other way")] : []),
        choice({ name, value: ALL }, spelt ? "Both" : "All"),
      );
    }
    this.#shown = shown;
    for (const input of field.querySelectorAll("input")) input.checked = input.value === String(held ?? ALL);
  }

  /**
   * @param {Placement} placement
   * @param {number} cause
   */
  values(placement, cause) {
    const [, held] = this.#options(placement, cause);
    if (held === undefined) return { trafficDirection: "allTrafficDirections" };
    // A report gives the wrong-way vehicle's own heading, which is against the traffic.
    const heading = Math.round(10 * (cause === WRONG_WAY ? held + 180 : held)) % 3600 / 10;
    return { trafficDirection: "upstreamTraffic", heading: placement.shape === "point" ? heading : undefined };
  }
}
