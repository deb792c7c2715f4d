// Who is signed in, and whether they want the engineer's view.

import { byId, setText } from "../dom.js";
import { get, signOut } from "./api.js";

const ENGINEER = "tilecast-engineer";
const engineer = byId("engineer", HTMLInputElement);

export const isEngineer = () => engineer.checked;

/** @param {() => void} switched Called at once too. */
export function startSession(switched) {
  const apply = () => {
    document.body.classList.toggle("engineering", engineer.checked);
    switched();
  };
  engineer.checked = localStorage.getItem(ENGINEER) === "true";
  engineer.addEventListener("change", () => {
    localStorage.setItem(ENGINEER, String(engineer.checked));
    apply();
  });
  byId("sign-out").addEventListener("click", signOut);
  apply();
}

export async function showUser() {
  const { name } = await get("v1/whoami").catch(() => ({}));
  if (name === undefined) return;
  setText(byId("user"), name || "Not signed in");
  setText(byId("user-words"), name ? `Your changes are recorded as ${name}.` : "This edge has no tokens, so changes are recorded without a name.");
  byId("sign-out").hidden = !name;
}
