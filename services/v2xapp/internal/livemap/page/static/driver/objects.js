// The objects of the CPMs that have arrived, without the driver's own vehicle.

import { now } from "../config.js";
import { plural } from "../format.js";
import { RADIAN, course, destination } from "../geo.js";
import { ANIMAL, CYCLIST, LIGHT_VEHICLE, MOTORCYCLE, PEDESTRIAN, STANDSTILL, isVulnerable, present } from "../objects.js";

/** @import { Perceived } from "../objects.js" */
/** @import { Fix } from "./position.js" */

/** Half as long again as an object may go unsent, in milliseconds. */
const LIFETIME = 1500;
/** A sender's time is believed within so many milliseconds of the edge's. One older than STALE is late, even without leap seconds. */
const [MAX_AGE, STALE] = [2000, 7000];
/** 2004-01-01 in Unix milliseconds, less the leap seconds since. */
const EPOCH = 1072915195000;
const OBJECT_CONTAINER = 5;
/** In metres and m/s, as the on-board unit has them: two vehicles cannot be nearer than the first. */
const [SAME_SPOT, SELF_DISTANCE, SELF_SPEED] = [1.5, 3, 3];
/** Objects within so many metres bring the radar close. */
const NEAR = 75;

/** @param {number} degrees Anticlockwise from east. */
const bearing = (degrees) => (450 - degrees) % 360;
/** @param {{value: number} | undefined} angle */
const headingOf = (angle) => (angle && angle.value <= 3600 ? bearing(angle.value / 10) : undefined);
/** @param {{value: number} | undefined} dimension */
const metresOf = (dimension) => (dimension && dimension.value < 256 ? dimension.value / 10 : undefined);

/** @param {any} velocity In JER. */
function motionOf({ cartesianVelocity: cartesian, polarVelocity: polar } = {}) {
  if (polar && polar.velocityMagnitude.speedValue < 16383) return { speed: polar.velocityMagnitude.speedValue / 100, heading: headingOf(polar.velocityDirection) };
  const [east, north] = [cartesian?.xVelocity.value, cartesian?.yVelocity.value];
  return east < 16383 && north < 16383 ? { speed: Math.hypot(east, north) / 100, heading: bearing(Math.atan2(north, east) / RADIAN) } : {};
}

/** @param {any[]} classes In JER. A confidence of 101 is none. */
function typeOf(classes = []) {
  const { vehicleSubClass = 0, vruSubClass: vru = {}, groupSubClass } = classes.toSorted((a, b) => (b.confidence % 101) - (a.confidence % 101))[0]?.objectClass ?? {};
  if (groupSubClass || "pedestrian" in vru) return PEDESTRIAN;
  if ("bicyclistAndLightVruVehicle" in vru) return CYCLIST;
  if ("motorcyclist" in vru) return MOTORCYCLE;
  return "animal" in vru ? ANIMAL : vehicleSubClass;
}

/**
 * @param {Perceived} object
 * @param {Fix} fix
 */
function movesLike({ speed, heading }, fix) {
  if (speed === undefined) return true;
  const turn = heading === undefined || fix.heading === undefined ? 0 : (heading - fix.heading) * RADIAN;
  return Math.hypot(speed * Math.cos(turn) - fix.speed, speed * Math.sin(turn)) <= SELF_SPEED;
}

export class Objects {
  /** @type {Map<string, Perceived & {heard: number}>} By station and id. */
  #held = new Map();

  /** @param {string} payload A CPM in JER. */
  receive(payload) {
    const { header, payload: { managementContainer, cpmContainers } } = JSON.parse(payload);
    const { referenceTime, referencePosition: { latitude, longitude } } = managementContainer;
    const [heard, age] = [performance.now(), now() - EPOCH - referenceTime];
    if (latitude > 9e8 || longitude > 18e8 || (referenceTime > 0xffff && age > STALE)) return;
    const origin = { latitude: latitude / 1e7, longitude: longitude / 1e7 };
    for (const { containerId, containerData } of cpmContainers) {
      for (const o of containerId === OBJECT_CONTAINER ? containerData.perceivedObjects : []) {
        const [east, north] = [o.position.xCoordinate.value, o.position.yCoordinate.value];
        if (o.objectId === undefined || Math.min(east, north) <= -131072 || Math.max(east, north) >= 131071) continue;
        const { speed, heading } = motionOf(o.velocity);
        this.#held.set(`${header.stationId}/${o.objectId}`, {
          station: header.stationId, type: typeOf(o.classification), heard, speed,
          position: destination(origin, Math.atan2(east, north) / RADIAN, Math.hypot(east, north) / 100),
          at: heard - (Math.abs(age) <= MAX_AGE ? age : 0) + o.measurementDeltaTime,
          heading: (speed ?? 0) >= STANDSTILL ? heading : headingOf(o.angles?.zAngle),
          length: metresOf(o.objectDimensionX), width: metresOf(o.objectDimensionY),
        });
      }
    }
  }

  /**
   * What there is besides the vehicle. Each station's nearest object that could be it, is it; a person never is.
   * @param {Fix | undefined} fix
   * @returns {{all: Perceived[], near: Perceived[]}}
   */
  around(fix) {
    for (const [key, { heard }] of this.#held) if (performance.now() - heard > LIFETIME) this.#held.delete(key);
    if (!fix) return { all: [], near: [] };
    const seen = [...this.#held.values()].map((object) => ({ object, metres: course(fix, present(object)).metres }));
    const alike = seen.filter(({ object, metres }) => metres <= SELF_DISTANCE && !isVulnerable(object) && movesLike(object, fix));
    const self = alike.filter(({ object, metres }) => metres <= SAME_SPOT || !alike.some((other) => other.object.station === object.station && other.metres < metres));
    const others = seen.filter((each) => !self.includes(each));
    return { all: others.map(({ object }) => object), near: others.filter(({ metres }) => metres <= NEAR).map(({ object }) => object) };
  }
}

/**
 * Such as "Nearby: 2 pedestrians, 1 cyclist", or nothing.
 * @param {Perceived[]} objects
 */
export function describe(objects) {
  const names = new Map([[PEDESTRIAN, "pedestrian"], [CYCLIST, "cyclist"], [LIGHT_VEHICLE, "cyclist"], [ANIMAL, "animal"], [0, "object"]]);
  const parts = ["pedestrian", "cyclist", "animal", "vehicle", "object"].flatMap((name) => {
    const count = objects.filter(({ type }) => (names.get(type) ?? "vehicle") === name).length;
    return count > 0 ? [plural(count, name)] : [];
  });
  return parts.length > 0 ? `Nearby: ${parts.join(", ")}` : "";
}
