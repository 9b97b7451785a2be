// Making elements. Strings become text nodes, so nothing from a lab is ever read as markup.

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    // Most links are unchanged between readings, and writing anyway would repaint them all.
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function html(tag, attributes, ...children) {
  const element = set(document.createElement(tag), attributes);
  element.append(...children);
  return element;
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

/**
 * @template {Element} E
 * @param {string} id
 * @param {new () => E} kind
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${kind.name} called ${id}`);
}

/** @param {string} id */
export const part = (id) => find(id, HTMLElement);

/**
 * An entry of a description list.
 * @param {string} term
 * @param {string} description
 */
export const entry = (term, description, look = "") =>
  html("div", { class: look }, html("dt", {}, term), html("dd", {}, description));

/**
 * Leaves a list alone unless it has changed, since that would close it under the pointer.
 * @param {HTMLSelectElement} list
 * @param {string[]} names
 */
export function offer(list, names, fallback = names[0]) {
  if (names.join() === [...list.options].map((option) => option.value).join()) return;
  const chosen = names.includes(list.value) ? list.value : fallback;
  list.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}
