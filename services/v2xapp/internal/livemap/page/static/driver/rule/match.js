// Places a vehicle on a way to a hazard: strictly to start an alert, and loosely to keep it. See table.js.

import { bearing, dot, minus, nearest, norm, turn, unit } from "./plane.js";
import { LEAST_STEP } from "./trail.js";

/** @import { Hazard, Path, Sector } from "./hazard.js" */
/** @import { Pose, Vector } from "./plane.js" */
/** @typedef {{toStart: number, toEnd: number, off: number, zone: boolean}} Match Metres along the way, which are negative once passed, and off it. */

export const ENTER_OFF = 14;
const ENTER_MEAN_OFF = 8;
const LEAST_PROGRESS = 0.85;
const LEAST_STEP_PROGRESS = 0.5;
const LEAST_EVIDENCE = 20;
const MOST_EVIDENCE = 60;
const LONG_STEP = 100;
export const HOLD_OFF = 25;
export const HOLD_POINTS = 3;

/** @param {Match} match */
export const within = (match) => match.zone && match.toStart <= 0;

/**
 * @param {Match} match
 * @param {Match} other
 */
export function better(match, other) {
  if (within(match) !== within(other)) return within(match);
  return within(match) || Math.abs(match.off - other.off) > 3 ? match.off < other.off : match.toStart < other.toStart;
}

/** @param {(Match | false | undefined)[]} matches */
function best(matches) {
  /** @type {Match | undefined} */
  let found;
  for (const match of matches) if (match && (!found || better(match, found))) found = match;
  return found;
}

/**
 * @param {Hazard} hazard
 * @param {Pose[]} poses
 * @param {Vector} latest
 */
export const enter = (hazard, poses, latest) =>
  best([
    inCircle(hazard, latest, 0),
    ...hazard.paths.map((path) => {
      const match = onPath(path, poses[0], latest);
      return match && match.toEnd > 0 && followsPath(path, evidence(poses, match)) && match;
    }),
    ...hazard.sectors.map((sector) => {
      const match = inSector(sector, poses[0], latest, false);
      return match && followsSector(sector, evidence(poses, match)) && match;
    }),
  ]);

/**
 * @param {Hazard} hazard
 * @param {Pose[]} poses
 * @param {Vector} latest
 * @param {number} back Which point of the trail to go by.
 */
export function hold(hazard, poses, latest, back) {
  const [from, driven] = [poses[back], poses.slice(0, back).reduce((metres, pose) => metres + pose.step, 0)];
  const at = back > 0 ? from.at : latest;
  if (hazard.circle > 0) return inCircle(hazard, at, HOLD_OFF);
  const matches = [...hazard.paths.map((path) => onPath(path, from, at)), ...hazard.sectors.map((sector) => inSector(sector, from, at, true))];
  return best(matches.map((match) => match && match.toEnd - driven > -HOLD_OFF && { ...match, toStart: match.toStart - driven, toEnd: match.toEnd - driven }));
}

/**
 * @param {Pose[]} poses
 * @param {Match} match
 */
function evidence(poses, match) {
  if (poses.length === 1) return poses;
  const need = Math.min(Math.max(match.toStart / 4, LEAST_EVIDENCE), MOST_EVIDENCE);
  for (let i = 0, driven = 0; i < poses.length - 1; i++) {
    driven += poses[i].step;
    if (driven >= LONG_STEP || (driven >= need && i > 0)) return poses.slice(0, i + 2);
  }
  return [];
}

/** @type {(hazard: Hazard, at: Vector, margin: number) => Match | undefined} */
const inCircle = ({ circle }, at, margin) => (circle > 0 && norm(at) <= circle + margin ? { toStart: 0, toEnd: 0, off: 0, zone: true } : undefined);

/** @type {(path: Path, from: Pose, latest: Vector) => Match | undefined} */
function onPath({ line, start, end }, from, latest) {
  const foot = nearest(line, from);
  const along = foot.along + dot(minus(latest, foot.at), foot.direction);
  return foot.off <= HOLD_OFF ? { toStart: start - along, toEnd: end - along, off: foot.off, zone: end > start } : undefined;
}

/** @type {(path: Path, poses: Pose[]) => boolean} */
function followsPath({ line }, poses) {
  const feet = poses.map(({ at, course }, i) => {
    const foot = nearest(line, { at, course: i > 0 && i === poses.length - 1 ? poses[i - 1].course : course });
    if (i === 0 || foot.along > 0 || foot.off === Infinity) return foot;
    const [to, { direction }] = [minus(at, foot.at), foot];
    return { ...foot, along: dot(to, direction), off: Math.abs(dot(to, { x: direction.y, y: -direction.x })) };
  });
  if (feet.length === 0 || feet[0].along === 0 || feet.some((foot) => foot.off > ENTER_OFF) || feet.reduce((sum, foot) => sum + foot.off, 0) / feet.length > ENTER_MEAN_OFF) return false;
  if (feet.length === 1) return !(dot(feet[0].direction, unit(poses[0].course)) < LEAST_PROGRESS);
  let [progress, driven] = [0, 0];
  for (let i = 1; i < feet.length; i++) {
    const [gain, step] = [feet[i - 1].along - feet[i].along, poses[i - 1].step];
    if (gain < LEAST_STEP_PROGRESS * step || gain > 2 * step + LEAST_STEP) return false;
    [progress, driven] = [progress + gain, driven + step];
  }
  return progress >= LEAST_PROGRESS * driven;
}

/** @type {(sector: Sector, from: Pose, latest: Vector, alerted: boolean) => Match | undefined} */
function inSector(sector, from, latest, alerted) {
  const { apex, heading, halfAngle, beyond, radius, departing } = sector;
  let [metres, fits] = [norm(minus(apex, latest)), aimed({ ...sector, halfAngle: alerted ? 2 * halfAngle : halfAngle }, from)];
  if (alerted && metres <= HOLD_OFF) {
    fits = turn(from.course, heading) <= 90;
    if (!departing && dot(minus(apex, latest), unit(from.course)) < 0) metres = -metres;
  }
  metres += beyond;
  return fits && metres <= (alerted ? 1.1 * radius + HOLD_OFF : radius) ? { toStart: metres, toEnd: metres, off: HOLD_OFF, zone: false } : undefined;
}

/** @type {(sector: Sector, from: Pose) => boolean} */
function aimed({ apex, heading, halfAngle, departing }, from) {
  const toward = bearing(minus(apex, from.at)) + (departing ? 180 : 0);
  const course = Number.isNaN(from.course) ? toward : from.course;
  return turn(course, toward) <= halfAngle && turn(course, heading) <= (halfAngle * 4) / 3;
}

/** @type {(sector: Sector, poses: Pose[]) => boolean} */
const followsSector = (sector, poses) => poses.length > 0 && poses.slice(1, -1).every((pose) => aimed(sector, pose));
