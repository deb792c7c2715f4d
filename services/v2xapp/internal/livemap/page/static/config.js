// What the V2X app tells a page about itself.

/**
 * @type {{basemap: string, attribution: string, mqtt: string, zoom: number, now: number}}
 */
export const config = JSON.parse(document.documentElement.dataset.config ?? "");

const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
let offset = config.now - (Date.now() - performance.now() + (navigation?.responseStart ?? 0));

/** The edge's time in Unix milliseconds. A browser's own clock may be far off. */
export const now = () => Date.now() + offset;

/** @param {number} edgeTime */
export function setNow(edgeTime) {
  offset = edgeTime - Date.now();
}
