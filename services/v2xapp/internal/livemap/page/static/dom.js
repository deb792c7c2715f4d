// Elements are built from text alone, so that a sensor's words never become markup.

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * Leaves equal text alone, so that a screen reader does not repeat it and a selection stays.
 * @param {Element} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Fills a description list.
 * @param {HTMLElement} list
 * @param {string[][]} facts Each a name, a value and perhaps the value's class.
 */
export function setFacts(list, facts) {
  if (list.textContent === facts.map(([name, value]) => name + value).join("")) return;
  list.replaceChildren(...facts.flatMap(([name, value, kind]) => [element("dt", "", name), element("dd", kind ?? "", value)]));
}

/**
 * Makes children those of parent, and moves as few as it can: moving one takes its focus.
 * @param {HTMLElement} parent
 * @param {HTMLElement[]} children
 */
export function arrange(parent, children) {
  const wanted = new Set(/** @type {Element[]} */ (children));
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
}

/**
 * Shows the state of a page's connection.
 * @param {"good" | "waiting" | "bad"} state
 * @param {string} text
 */
export function showConnection(state, text) {
  byId("connection").dataset.state = state;
  setText(byId("connection"), text);
}

/**
 * Clears a canvas, and sizes it for the screen's density. Drawing is then in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 * @param {number} width
 * @param {number} height
 */
export function blankCanvas(canvas, width, height) {
  const [across, down] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  }
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}

/** The page's font, for a canvas. */
export const fontFamily = getComputedStyle(document.documentElement).fontFamily;
