// The colour scales, and the key to the diagram.

import { html, part, svg } from "./dom.js";

/** @typedef {"utilisation" | "queues"} Scale */

/** Evenly spaced, from empty to full. */
const RAMPS = {
  utilisation: ["#6db8ea", "#2a9d8f", "#9ab63a", "#f0b000", "#ea5a0b"],
  queues: ["#cdb4f0", "#9b5de5", "#7b2cbf", "#3c096c"],
};

/** @type {(scale: Scale, share: number) => string} */
export function colour(scale, share) {
  const ramp = RAMPS[scale];
  const place = share * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  return `color-mix(in srgb, ${ramp[below]}, ${ramp[below + 1]} ${Math.round((place - below) * 100)}%)`;
}

/**
 * The sign on a link that has been failed. The style sheet picks its look.
 * @param {number[]} at
 */
export const faultMark = (at) =>
  svg("g", { class: "mark", transform: `translate(${at})` }, svg("circle", { r: 8 }), svg("path", { d: "M-3-3l6 6m0-6l-6 6" }));

/** @param {Scale} scale */
export function showLegend(scale) {
  /** @type {(text: string, look: string, ...shapes: SVGElement[]) => HTMLElement} */
  const key = (text, look, ...shapes) =>
    html("p", {}, svg("svg", { width: 44, height: 18, class: look, "aria-hidden": "true" }, ...shapes), text);
  const line = (state = "") => svg("path", { class: `way ${state}`, d: "M0 9h44" });
  const box = () => svg("rect", { x: 6, y: 1, width: 32, height: 16, rx: 4 });
  const ramp = html("span", { class: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${RAMPS[scale]})`;
  part("legend").replaceChildren(
    html("p", { class: "wide" }, scale === "queues" ? "Buffer in use 0" : "Utilisation 0", ramp, "100%"),
    html("p", { class: "wide quiet" }, "Each half of a link shows what its own end sends."),
    key("Idle", "link", line()),
    key("Queue, by length", "link", line(), svg("path", { class: "queue", d: "M0 9h18" })),
    key("Down", "link down", line("down"), faultMark([22, 9])),
    key("Blackhole", "link blackhole", line("blackhole"), faultMark([22, 9])),
    key("Declared dead", "link", line("dead")),
    key("Path or tree", "arrow", line()),
    key("Stopped", "node stopped", box()),
    key("Drained", "node drained", box()),
  );
}
