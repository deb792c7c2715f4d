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
  const headers = new Headers(options?.headers);
  if (token) headers.set("Authorization", `Bearer ${token}`);
  if (options?.body) headers.set("Content-Type", "application/json");
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(REQUEST_TIMEOUT), ...options, headers });
  if (response.ok) return response;
  const problem = await response.json().catch(() => undefined);
  throw new Problem(response.status, problem?.detail ?? `HTTP ${response.status}`);
}

/** @param {unknown} error */
export const explain = (error) => (error instanceof Problem ? error.message : "The edge did not answer.");

/** @param {Record<string, string | number | boolean | undefined>} parameters */
const query = (parameters) => `?${new URLSearchParams(Object.entries(parameters).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])))}`;

/**
 * @param {string} path
 * @param {Parameters<typeof query>[0]} [parameters]
 */
export const get = async (path, parameters = {}) => (await request(path + query(parameters))).json();

/**
 * @param {string} path
 * @param {object} body
 */
export const post = async (path, body) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

/**
 * @param {object} report
 * @param {string} [sensor] Whose event it is, if not the operator's own.
 */
export const sendReport = (report, sensor) => post(`v1/events${query({ sensor })}`, report);

/**
 * @param {import("./hazard.js").Report} event
 * @param {string} [suppress] For how long its id is refused, as a false alarm's.
 */
export const cancelEvent = ({ id, sensor, source }, suppress) =>
  request(`v1/events/${encodeURIComponent(id)}${query({ sensor: source ? undefined : sensor, suppress })}`, { method: "DELETE" });

/** @param {Parameters<typeof query>[0]} parameters */
export const historyAsCsv = async (parameters) => (await request(`v1/history${query(parameters)}`, { headers: { Accept: "text/csv" }, signal: null })).blob();

/** Loads the page anew, so that nothing of the edge stays on the screen. */
export function signOut() {
  sessionStorage.removeItem(TOKEN);
  location.reload();
}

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
