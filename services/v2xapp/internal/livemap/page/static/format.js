// Quantities as people read them.

/** @param {number} value */
export const count = (value) => value.toLocaleString("en");

/**
 * @param {number} value
 * @param {string} noun
 */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} metres */
export const length = (metres) => (Math.round(metres) < 1000 ? `${Math.round(metres)} m` : `${Number((metres / 1000).toFixed(1))} km`);

/** @param {number} milliseconds */
export function duration(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 100) return `${seconds} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** @param {number} time Unix milliseconds. */
export const timeOfDay = (time) => new Date(time).toTimeString().slice(0, 8);

/**
 * A local time, with as much of its date as differs from today's.
 * @param {number} time Unix milliseconds.
 * @param {number} today
 */
export function moment(time, today) {
  const [date, current] = [new Date(time), new Date(today)];
  const [weekday, month, day, year] = date.toDateString().split(" ");
  const clock = timeOfDay(time).slice(0, 5);
  if (date.toDateString() === current.toDateString()) return clock;
  return date.getFullYear() === current.getFullYear() ? `${weekday} ${Number(day)} ${month} ${clock}` : `${Number(day)} ${month} ${year} ${clock}`;
}

const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];

/** @param {number} heading Degrees clockwise from north. */
export const compass = (heading) => COMPASS[Math.round(heading / 45) % 8];
