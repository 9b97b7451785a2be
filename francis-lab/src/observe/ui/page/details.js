// The page's words and figures: the heading, the lab's health, and the card beside the pointer.

import { entry, html, part } from "./dom.js";
import { counted, drops, duration, percent, rate } from "./units.js";

/** @import {Point} from "./api.js" */
/** @import {Target} from "./pointing.js" */
/** @import {Scene, Way} from "./traffic.js" */

/** @typedef {{title: string, note: string, entries: HTMLElement[]}} Card */

/** @type {(ways: Way[]) => string} */
const total = (ways) => rate(ways.reduce((sum, way) => sum + way.rate, 0));

/** @param {Scene} scene */
export function showHealth({ state: { status, fidelity, drops: dropped }, links }) {
  const { lab, topology, switches, hosts, lb, recovery } = status;
  document.title = `${topology} – francis`;
  part("title").textContent = topology;
  const sizes = [counted(switches.length, "switch"), counted(status.links.length, "link"), counted(hosts.length, "host")];
  part("subtitle").textContent = `Lab ${lab} · ${sizes.join(", ")} · balancing ${lb} · recovery ${recovery}`;

  const ways = links.flatMap((link) => link.ways);
  const deepest = ways.reduce((best, way) => (way.queueUs > best.queueUs ? way : best), ways[0]);
  /** @type {[number, string, string][]} */
  const faults = [
    [links.filter(({ row }) => row.state === "down").length, "link", "down"],
    [links.filter(({ row }) => row.state === "blackhole").length, "link", "blackholed"],
    [switches.filter(({ state }) => state !== "up").length, "switch", "stopped"],
    [switches.filter(({ drained }) => drained).length, "switch", "drained"],
  ];
  const broken = faults.filter(([count]) => count).map(([count, noun, how]) => `${counted(count, noun)} ${how}`);
  part("health").replaceChildren(
    entry("To hosts", total(links.slice(0, hosts.length).map(({ ways }) => ways[0]))),
    entry("Longest queue", deepest?.queueUs ? `${duration(deepest.queueUs)}, ${deepest.from} → ${deepest.to}` : "none"),
    entry("Faults", broken.join(", ") || "none", broken.length ? "bad" : ""),
    entry("Drops", drops(dropped) || "none"),
    fidelity.faithful ? entry("Machine", "kept up", "good") : entry("Machine", `fell behind: ${fidelity.problems.join("; ")}`, "warning"),
  );
}

/** @type {(scene: Scene, link: number) => Card} */
function linkCard({ drawing, links }, link) {
  const [{ row, ways }, { index }] = [links[link], drawing.links[link]];
  const describe = (/** @type {Way} */ way) =>
    [
      way.state === "up" ? rate(way.rate) + (way.isLimited ? ` (${percent(way.utilisation)})` : "") : way.state,
      way.queueUs > 0 && `queue ${duration(way.queueUs)} (${percent(way.queue)})`,
      drops(way.drops) && `dropped ${drops(way.drops)}`,
    ].filter(Boolean);
  const settings = [
    `Rate ${row.rate}, delay ${row.delay}, loss ${row.loss}, buffer ${row.buffer}`,
    row.queue && `, queue ${row.queue}`,
    row.jitter && `, jitter ${row.jitter}`,
    row.reverse && `. From ${row.b}: ${Object.entries(row.reverse).map((pair) => pair.join(" ")).join(", ")}`,
  ];
  return {
    title: `${row.a} – ${row.b}${index ? `, index ${index}` : ""}`,
    note: settings.filter(Boolean).join(""),
    entries: ways.map((way) => entry(`${way.from} → ${way.to}`, describe(way).join(", "), way.state === "up" ? "" : "bad")),
  };
}

/** @type {(scene: Scene, node: number) => Card} */
function nodeCard({ drawing, state: { status }, links }, node) {
  const { name, role } = drawing.nodes[node];
  const daemon = status.switches.at(node);
  const { ipv4, ipv6 } = daemon ?? status.hosts[node - status.switches.length];
  const ways = links.flatMap((link) => link.ways);
  const note = [role ?? "host", daemon?.state, daemon?.drained && "drained", daemon?.restarts && counted(daemon.restarts, "restart")];
  return {
    title: name,
    note: note.filter(Boolean).join(", "),
    entries: [
      entry("Addresses", ipv6 ? `${ipv4}, ${ipv6}` : ipv4),
      entry("Sends", total(ways.filter(({ from }) => from === name))),
      entry("Receives", total(ways.filter(({ to }) => to === name))),
    ],
  };
}

/**
 * @param {Scene} scene
 * @param {Target} target
 * @param {Point} anchor on the screen
 * @param {string} hint what a click would do
 */
export function showCard(scene, target, [x, y], hint) {
  const { title, note, entries } = "link" in target ? linkCard(scene, target.link) : nodeCard(scene, target.node);
  const card = part("details");
  card.replaceChildren(html("h3", {}, title), html("p", { class: "quiet" }, note), html("dl", {}, ...entries), html("p", { class: "hint" }, hint));
  card.hidden = false;
  // Measured at the left, where the window's edge does not squeeze it.
  card.style.left = "0";
  /** @type {(at: number, size: number, room: number) => string} */
  const beside = (at, size, room) => `${Math.max(0, at + 16 + size < room ? at + 16 : at - 16 - size)}px`;
  card.style.top = beside(y, card.offsetHeight, innerHeight);
  card.style.left = beside(x, card.offsetWidth, innerWidth);
}
