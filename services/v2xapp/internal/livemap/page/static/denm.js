// Reads a DENM (TS 103 831) in JER.

import { RELEVANCE_METRES } from "./geo.js";

/**
 * @typedef {object} Denm
 * @property {string} key "stationId/sequenceNumber".
 * @property {number} revision
 * @property {boolean} terminated
 * @property {number} expiry Unix milliseconds.
 * @property {number} cause 0 where it gives none.
 * @property {import("./geo.js").Position | undefined} position
 * @property {number} radius Of its awareness distance, in metres.
 * @property {number | undefined} speedLimit In km/h.
 */

const DISTANCES = ["lessThan50m", "lessThan100m", "lessThan200m", "lessThan500m", "lessThan1000m", "lessThan5km", "lessThan10km", "over10km"];
const UNAVAILABLE_LATITUDE = 900000001;
const UNAVAILABLE_LONGITUDE = 1800000001;
const DEFAULT_VALIDITY = 600;

/** @param {number} timestamp A TimestampIts, which counts from 2004 and includes the five leap seconds since. */
export const unixTime = (timestamp) => Date.UTC(2004, 0, 1) + timestamp - 5000;

/**
 * @param {any} message
 * @returns {Denm | undefined} Nothing for what is no DENM.
 */
export function readDenm(message) {
  const { management, situation, alacarte } = message?.denm ?? {};
  if (!management?.actionId || !Number.isFinite(management.referenceTime) || !Number.isFinite(management.detectionTime)) return undefined;
  const { latitude, longitude } = management.eventPosition ?? {};
  const located = Math.abs(latitude) < UNAVAILABLE_LATITUDE && Math.abs(longitude) < UNAVAILABLE_LONGITUDE;
  // The alternatives of a cause are named like "stationaryVehicle94".
  const [choice = ""] = Object.keys(situation?.eventType?.ccAndScc ?? {});
  return {
    key: `${management.actionId.originatingStationId}/${management.actionId.sequenceNumber}`,
    revision: management.referenceTime,
    terminated: management.termination !== undefined,
    expiry: unixTime(management.detectionTime) + 1000 * (management.validityDuration ?? DEFAULT_VALIDITY),
    cause: Number(choice.replace(/\D/g, "")),
    position: located ? { latitude: latitude / 1e7, longitude: longitude / 1e7 } : undefined,
    radius: RELEVANCE_METRES[DISTANCES.indexOf(management.awarenessDistance)] ?? 1000,
    speedLimit: alacarte?.roadWorks?.speedLimit,
  };
}
