// The form's groups of controls: cause, lanes and times. Each shows a report, and gives its members back.

import { CAUSES, COMMON_CAUSES, SUB_CAUSES, causeName, signElement } from "../causes.js";
import { now } from "../config.js";
import { byId, element, setText } from "../dom.js";
import { duration, moment, plural } from "../format.js";

/** @import { Report } from "./hazard.js" */

/**
 * A radio button or check box that looks like a button.
 * @param {{type?: string, name?: string, value: string, checked?: boolean, ariaLabel?: string, title?: string}} properties
 * @param {...(Node | string)} content
 */
export const choice = (properties, ...content) => element("label", "", Object.assign(element("input", ""), { type: "radio" }, properties), ...content);

/** @param {string} id */
const inputsOf = (id) => [...byId(id).querySelectorAll("input")];

export class CauseField {
  #all = byId("cause", HTMLSelectElement);
  #sub = byId("sub-cause", HTMLSelectElement);

  constructor() {
    byId("common-causes").append(...COMMON_CAUSES.map((cause) => choice({ name: "cause", value: String(cause) }, signElement(cause, 28), causeName(cause))));
    for (const id of ["common-causes", "cause"]) byId(id).addEventListener("input", ({ target }) => this.#set(Number(/** @type {HTMLInputElement} */ (target).value), 0));
  }

  /** @param {Report | undefined} report */
  fill(report) {
    const cause = report?.causeCode ?? COMMON_CAUSES[0];
    const others = [...new Set([cause, ...CAUSES])].filter((code) => !COMMON_CAUSES.includes(code)).sort((a, b) => causeName(a).localeCompare(causeName(b)));
    const group = (/** @type {string} */ label, /** @type {number[]} */ causes) => Object.assign(element("optgroup", "", ...causes.map((code) => new Option(causeName(code), String(code)))), { label });
    this.#all.replaceChildren(group("Common", COMMON_CAUSES), group("Other", others));
    this.#set(cause, report?.subCause ?? 0);
  }

  /**
   * @param {number} cause
   * @param {number} subCause
   */
  #set(cause, subCause) {
    this.#all.value = String(cause);
    for (const input of inputsOf("common-causes")) input.checked = input.value === String(cause);
    this.#sub.replaceChildren(...["No detail", ...(SUB_CAUSES[cause] ?? [])].map((words, i) => new Option(words, String(i))));
    if (subCause >= this.#sub.length) this.#sub.append(new Option(`Code ${subCause}`, String(subCause)));
    [this.#sub.value, this.#sub.disabled] = [String(subCause), this.#sub.length === 1];
  }

  values() {
    return { cause: Number(this.#all.value), subCause: Number(this.#sub.value) };
  }
}

const MAX_LANES = 13;

export class LanesField {
  #count = byId("lane-count", HTMLSelectElement);
  /** @type {Report["lanes"]} */
  #reported;
  /** Whether the count is someone's choice, which the road map's must not replace. */
  #chosen = false;

  constructor() {
    this.#count.append(...Array.from({ length: MAX_LANES }, (_, i) => new Option(`of ${plural(i + 1, "lane")}`, String(i + 1))));
    this.#count.addEventListener("input", () => this.#set(Number(this.#count.value), this.#closed()));
    byId("lane-fields").addEventListener("input", () => (this.#chosen = true));
  }

  /** @param {Report | undefined} report */
  fill(report) {
    [this.#reported, this.#chosen] = [report?.lanes, report?.lanes?.count !== undefined];
    this.#set(report?.lanes?.count ?? 2, report?.lanes?.closed ?? []);
  }

  /** @param {number | undefined} count The road map's, for one direction. */
  suggest(count) {
    if (count && !this.#chosen && count !== Number(this.#count.value)) this.#set(Math.min(count, MAX_LANES), []);
  }

  #closed() {
    return inputsOf("lanes").filter((input) => input.checked).map((input) => Number(input.value));
  }

  /**
   * @param {number} count
   * @param {number[]} closed
   */
  #set(count, closed) {
    this.#count.value = String(count);
    const lanes = Array.from({ length: count }, (_, i) => i + 1);
    byId("lanes").replaceChildren(...lanes.map((lane) => choice({ type: "checkbox", value: String(lane), checked: closed.includes(lane), ariaLabel: `Lane ${lane} is closed` }, String(lane))));
  }

  values() {
    const [closed, hazard] = [this.#closed(), this.#reported?.hazard];
    const count = closed.length > 0 || this.#reported?.count ? Number(this.#count.value) : undefined;
    const fits = hazard === undefined || count === undefined || hazard <= count || hazard > MAX_LANES;
    return { lanes: count || hazard !== undefined ? { count, closed, hazard: fits ? hazard : undefined } : undefined };
  }
}

/** In seconds. */
const [DURATIONS, DEFAULT_DURATION] = [[600, 1800, 3600, 7200, 14400, 28800, 86400], 1800];
const HOUR = 3600e3;

/** @param {number} time As a datetime-local input has it, to the minute. */
const localText = (time) => new Date(time - 60e3 * new Date(time).getTimezoneOffset()).toISOString().slice(0, 16);

export class ScheduleField {
  #start = byId("start", HTMLSelectElement);
  #end = byId("end", HTMLSelectElement);
  #startsAt = byId("starts-at", HTMLInputElement);
  #endsAt = byId("ends-at", HTMLInputElement);
  /** @type {Report | undefined} */
  #report;

  /** @param {Report | undefined} report */
  fill(report) {
    const [validity, nextHour] = [report?.validity ?? DEFAULT_DURATION, HOUR * Math.ceil(now() / HOUR)];
    const words = (/** @type {number} */ seconds) => (seconds % 3600 ? duration(1000 * seconds) : `${seconds / 3600} h`);
    this.#end.replaceChildren(...[...new Set([validity, ...DURATIONS])].sort((a, b) => a - b).map((seconds) => new Option(`After ${words(seconds)}`, String(seconds))), new Option("At a time…", "at"));
    [this.#report, this.#start.value, this.#end.value] = [report, report?.startsAt ? "at" : "now", report?.endsAt ? "at" : String(validity)];
    this.#startsAt.value = localText(report?.startsAt ? Date.parse(report.startsAt) : nextHour);
    this.#endsAt.value = localText(report?.endsAt ? Date.parse(report.endsAt) : nextHour + 8 * HOUR);
  }

  /**
   * An unchanged time keeps its seconds, and its side of a change of the clocks.
   * @param {HTMLInputElement} input
   * @param {string | undefined} reported
   */
  #read(input, reported) {
    return reported && input.value === localText(Date.parse(reported)) ? Date.parse(reported) : new Date(input.value).getTime();
  }

  /** In Unix milliseconds. Each is NaN while it is half typed. */
  #times() {
    const start = this.#start.value === "at" ? this.#read(this.#startsAt, this.#report?.startsAt) : now();
    return [start, this.#end.value === "at" ? this.#read(this.#endsAt, this.#report?.endsAt) : start + 1000 * Number(this.#end.value)];
  }

  get planned() {
    return this.#times()[0] > now();
  }

  show() {
    const [start, end] = this.#times();
    this.#startsAt.hidden = this.#startsAt.disabled = this.#start.value !== "at";
    this.#endsAt.hidden = this.#endsAt.disabled = this.#end.value !== "at";
    const fault = end <= start ? "The end must be after the start." : end <= now() ? "That time has passed." : "";
    this.#end.setCustomValidity(fault);
    const words = `${moment(start, now())} to ${moment(end, now())}, ${Intl.DateTimeFormat().resolvedOptions().timeZone} time`;
    setText(byId("schedule-words"), fault || (end > start && !(this.#startsAt.hidden && this.#endsAt.hidden) ? words : ""));
  }

  values() {
    const [[start, end], report] = [this.#times(), this.#report];
    if (this.#start.value === "now" && this.#end.value !== "at") return { validity: Number(this.#end.value) };
    const stamp = (/** @type {number} */ time) => new Date(time).toJSON();
    // A sensor's short validity suits a warning that it renews itself, not one that the stack does.
    const kept = report?.startsAt || report?.endsAt ? { validity: report.validity, lease: report.lease } : {};
    return { startsAt: this.#start.value === "at" ? stamp(start) : undefined, endsAt: stamp(end), ...kept };
  }
}
