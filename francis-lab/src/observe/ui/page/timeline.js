// The last reaction: its phases, over a lane for each switch from its joining to its finishing.

import { entry, find, part, svg } from "./dom.js";
import { counted, duration } from "./units.js";

/** @import {LabEvent, Reaction} from "./api.js" */

/** In pixels. */
const AXIS = 16;
const TICK_SPACING = 90;
const GUTTER = 64;
const LEAST_NAMED_LANE = 10;

/** The events that earn a dot in a lane, and the phase whose colour they take. */
const DOTS = new Map([["link-down", "detected"], ["link-up", "detected"], ["recovered", "recovered"]]);

/**
 * Each switch's events, with the switches in the order that they joined.
 * @param {LabEvent[]} events
 */
function lanes(events) {
  /** @type {Map<string, LabEvent[]>} */
  const bySwitch = new Map();
  for (const event of events.filter(({ kind }) => DOTS.has(kind) || kind === "reacting" || kind === "optimised")) {
    bySwitch.set(event.switch, [...(bySwitch.get(event.switch) ?? []), event]);
  }
  return [...bySwitch];
}

/**
 * 1, 2 or 5 times a power of ten.
 * @param {number} least
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** @param {Reaction | null} reaction */
export function showTimeline(reaction) {
  const chart = find("timeline", SVGSVGElement);
  part("cause").textContent = reaction?.cause ?? "none yet";
  if (!reaction) {
    for (const element of [chart, part("phases")]) element.replaceChildren();
    return;
  }
  const start = reaction.failed_us ?? reaction.detected_us;
  const phases = Object.entries({ detected: reaction.detected_us, recovered: reaction.recovered_us, optimised: reaction.optimised_us });
  part("phases").replaceChildren(
    ...phases.map(([name, time]) => entry(name[0].toUpperCase() + name.slice(1), time === null ? "not yet" : `+${duration(time - start)}`, name)),
  );

  const all = lanes(reaction.events);
  const end = Math.max(start + 1, reaction.events.at(-1)?.time_us ?? 0);
  const { width, height } = chart.getBoundingClientRect();
  const [room, floor] = [Math.max(1, width - GUTTER - 24), height - AXIS];
  const x = (/** @type {number} */ time) => GUTTER + ((time - start) / (end - start)) * room;
  /** @type {(time: number, look?: string) => SVGElement} */
  const rule = (time, look = "") => svg("line", { class: look, x1: x(time), x2: x(time), y1: 0, y2: floor + 3 });

  const shapes = [];
  const step = roundStep(((end - start) * TICK_SPACING) / room);
  for (let since = 0; since <= end - start; since += step) {
    const label = since ? duration(since) : reaction.failed_us === null ? "0" : "command";
    shapes.push(rule(start + since), svg("text", { x: x(start + since), y: height - 2, "text-anchor": "middle" }, label));
  }
  const pitch = Math.min(18, (floor - 4) / all.length);
  /** @type {(text: string, y: number) => SVGElement} */
  const name = (text, y) => svg("text", { x: GUTTER - 6, y: y + 4, "text-anchor": "end" }, text);
  if (pitch < LEAST_NAMED_LANE) {
    shapes.push(...counted(all.length, "switch").split(" ").map((word, line) => name(word, floor / 2 + 13 * (line - 0.5))));
  }
  const dots = all.flatMap(([own, events], lane) => {
    const y = 3 + pitch * (lane + 0.5);
    const last = events[events.length - 1];
    const [left, right] = [x(events[0].time_us), x(last.kind === "optimised" ? last.time_us : end)];
    shapes.push(svg("rect", { x: left, y: y - 0.35 * pitch, width: right - left, height: 0.7 * pitch }, svg("title", {}, own)));
    if (pitch >= LEAST_NAMED_LANE) shapes.push(name(own.length > 9 ? `${own.slice(0, 8)}…` : own, y));
    return events.flatMap(({ kind, time_us: time }) => {
      const phase = DOTS.get(kind);
      return phase ? [svg("circle", { class: phase, cx: x(time), cy: y, r: Math.max(1.5, Math.min(3.5, pitch * 0.6)) })] : [];
    });
  });
  const marks = [...phases, /** @type {const} */ (["failed", reaction.failed_us])].flatMap(([phase, time]) => (time === null ? [] : [rule(time, `phase ${phase}`)]));
  chart.replaceChildren(...shapes, ...marks, ...dots);
}
