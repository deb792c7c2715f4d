// An MQTT client over WebSocket, which holds the tiles that it is told to.

import { config } from "../config.js";

/** A tile is kept this many milliseconds after it was last wanted, so that noise on a border causes no churn. */
const LINGER = 3000;

/**
 * The "#" lets an ordinary broker match warnings of a deeper zoom.
 * @param {string} key
 */
const filter = (key, tree = "denm") => `json/${tree}/${[...key].join("/")}/#`;

/** A vehicle's token, for perceived objects where the edge has tokens. The fragment of a URL is never sent to a server. */
const password = new URLSearchParams(location.hash.slice(1)).get("token");
const login = password ? { username: "vehicle", password } : {};

export const brokerURL = config.mqtt || new URL("mqtt", location.href).href.replace(/^http/, "ws");

export class Subscriber {
  /** @type {Map<string, {wantedAt: number, granted: boolean}>} By quadkey. */
  held = new Map();
  /** @type {"connecting" | "connected" | "lost"} */
  state = "connecting";
  #client;

  /**
   * @param {import("mqtt").default} mqtt
   * @param {(topic: string, payload: string) => void} received
   */
  constructor(mqtt, received) {
    // MQTT.js would run its timers in a worker from a blob, which the page's policy forbids.
    this.#client = mqtt.connect(brokerURL, { ...login, keepalive: 5, connectTimeout: 5000, resubscribe: false, reconnectOnConnackError: true, timerVariant: "native" });
    this.#client.on("message", (topic, payload) => received(topic, payload.toString()));
    this.#client.on("connect", () => {
      this.held.clear(); // subscribing anew brings all that was missed
      this.state = "connected";
    });
    for (const event of /** @type {const} */ (["close", "error"])) this.#client.on(event, () => (this.state = "lost"));
  }

  /**
   * Subscribes to what is new, and lets go of what has lingered.
   * @param {Set<string>} keys
   */
  want(keys) {
    if (this.state !== "connected") return;
    const wantedAt = performance.now();
    for (const key of keys) {
      const tile = this.held.get(key) ?? this.#subscribe(key);
      tile.wantedAt = wantedAt;
    }
    for (const [key, tile] of this.held) {
      if (wantedAt - tile.wantedAt <= LINGER) continue;
      this.held.delete(key);
      this.#client.unsubscribe([filter(key), filter(key, "cpm")], () => {});
    }
  }

  /** @param {string} key */
  #subscribe(key) {
    const tile = { wantedAt: 0, granted: false };
    this.held.set(key, tile);
    this.#client.subscribe(filter(key), { qos: 1 }, (error) => {
      tile.granted = !error;
      if (error) setTimeout(() => this.held.get(key) === tile && this.held.delete(key), LINGER); // and so try again
    });
    this.#client.subscribe(filter(key, "cpm"), { qos: 0 }, () => {}); // apart, so that its refusal costs no warning
    return tile;
  }
}
