// Reads what a DENM (in JER) says of the road that it concerns.

import { readDenm } from "../denm.js";
import { wrap } from "../geo.js";

/** @import { Position } from "../geo.js" */

/**
 * @typedef {object} Road
 * @property {Position[][]} traces Each from the event upstream.
 * @property {Position[]} zone From the event on, or empty.
 * @property {number | undefined} heading
 * @property {"all" | "upstream" | "downstream" | "opposite" | undefined} direction
 * @property {boolean} roadside
 * @property {string[]} links The keys of its station's other DENMs of the same event.
 * @property {boolean[]} closedLanes One for each driving lane, from the inside of the road.
 */

/** @typedef {import("../denm.js").Denm & Road} Warning */

const UNAVAILABLE_DELTA = 131072;
const UNAVAILABLE_HEADING = 3601;
const ROADSIDE_UNIT = 15;
/** @type {Record<string, Road["direction"]>} */
const DIRECTIONS = {
  allTrafficDirections: "all",
  "sameAsReferenceDirection-upstreamOfReferencePosition": "upstream",
  "sameAsReferenceDirection-downstreamOfReferencePosition": "downstream",
  oppositeToReferenceDirection: "opposite",
};

/**
 * @param {any} message
 * @returns {Warning | undefined} Nothing for what is no DENM.
 */
export function readWarning(message) {
  const denm = readDenm(message);
  if (!denm) return undefined;
  const { management, situation, location, alacarte } = message.denm;
  /** @type {{pathPosition: any}[][]} */
  const traces = location?.detectionZonesToEventPosition ?? [];
  /** @type {{eventPosition: any}[]} */
  const zone = situation?.eventZone ?? [];
  const station = management.actionId.originatingStationId;
  const links = [...(situation?.linkedDenms ?? []), ...(alacarte?.roadWorks?.referenceDenms ?? [])];
  const heading = location?.eventPositionHeading?.value;
  return {
    ...denm,
    traces: traces.map((trace) => follow(denm.position, trace.map((point) => point.pathPosition))).filter((line) => line.length > 0),
    zone: follow(denm.position, zone.map((point) => point.eventPosition)),
    heading: heading < UNAVAILABLE_HEADING ? heading / 10 : undefined,
    direction: DIRECTIONS[management.trafficDirection],
    roadside: management.stationType === ROADSIDE_UNIT,
    links: links.filter((link) => link.originatingStationId === station).map((link) => `${station}/${link.sequenceNumber}`),
    closedLanes: bits(alacarte?.roadWorks?.closedLanes?.drivingLaneStatus),
  };
}

/**
 * A position and where the steps lead from it, or nothing if they lead nowhere.
 * @param {Position | undefined} from
 * @param {{deltaLatitude: number, deltaLongitude: number}[]} steps
 */
function follow(from, steps) {
  if (!from) return [];
  const line = [from];
  for (const { deltaLatitude: north, deltaLongitude: east } of steps) {
    if (north === UNAVAILABLE_DELTA || east === UNAVAILABLE_DELTA) break;
    const { latitude, longitude } = line[line.length - 1];
    if (north || east) line.push({ latitude: latitude + north / 1e7, longitude: wrap(longitude + east / 1e7) });
  }
  return line.length > 1 ? line : [];
}

/** @param {{value: string, length: number}} string A BIT STRING. */
const bits = ({ value, length } = { value: "", length: 0 }) => Array.from({ length }, (_, i) => ((parseInt(value[i >> 2], 16) >> (3 - (i & 3))) & 1) === 1);
