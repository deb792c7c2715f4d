// The V2X app's routes, with the operator's token.

import { byId, setText } from "../dom.js";

const TOKEN = "tilecast-token";
const REQUEST_TIMEOUT = 15000;

/** An answer other than success. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/**
 * @param {string} path Relative, so that the page works under a proxy's prefix.
 * @param {RequestInit} [options]
 */
export async function request(path, options) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
  if (options?.body) headers.set("Content-Type", "application/json");
  const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(REQUEST_TIMEOUT), ...options });
  if (response.ok) return response;
  const problem = await response.json().catch(() => undefined);
  throw new Problem(response.status, problem?.detail ?? `HTTP ${response.status}`);
}

/** @param {unknown} error */
export const explain = (error) => (error instanceof Problem ? error.message : "The edge did not answer.");

/** @param {string | undefined} sensor */
const scope = (sensor) => (sensor === undefined ? "" : `?sensor=${encodeURIComponent(sensor)}`);

/** @returns {Promise<import("./hazards.js").Report[]>} */
export const listEvents = async () => (await (await request("v1/events")).json()).events;

/**
 * @param {object} report
 * @param {string} [sensor] Whose event it is, if not the operator's own.
 */
export const sendReport = (report, sensor) => request(`v1/events${scope(sensor)}`, { method: "POST", body: JSON.stringify(report) });

/** @param {{id: string, sensor: string}} event */
export const cancelEvent = ({ id, sensor }) => request(`v1/events/${encodeURIComponent(id)}${scope(sensor)}`, { method: "DELETE" });

/**
 * Asks for a token if one would help, and resolves to whether it did ask.
 * @param {unknown} error
 */
export async function signIn(error) {
  const tried = sessionStorage.getItem(TOKEN) !== null;
  if (!(error instanceof Problem && (error.status === 401 || (error.status === 403 && tried)))) return false;
  const dialog = byId("login", HTMLDialogElement);
  const input = byId("token", HTMLInputElement);
  const refusal = error.status === 403 ? error.message : "The edge does not know that token.";
  setText(byId("login-error"), tried ? refusal : "");
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  if (input.validity.valid) sessionStorage.setItem(TOKEN, input.value.trim());
  input.value = "";
  return true;
}
