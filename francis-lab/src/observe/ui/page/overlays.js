// What is drawn over the topology: a flow's path, the clock's tree, or a multicast tree.

import * as api from "./api.js";
import { find, offer, part } from "./dom.js";
import { counted, duration } from "./units.js";

/** @import {Scene} from "./traffic.js" */

/**
 * @typedef {object} Overlay Nodes are given by name, and links by index.
 * @property {{link: number, from: string}[]} arrows
 * @property {string[]} marked
 * @property {string[]} origins
 * @property {Map<string, string>} badges
 * @property {string} summary
 */

const [source, destination, protocol, trees] = ["source", "destination", "protocol", "tree"].map((id) => find(id, HTMLSelectElement));
const ports = ["source-port", "destination-port"].map((id) => find(id, HTMLInputElement));
let nextEnd = source;

/** @type {(summary: string) => Overlay} */
const blank = (summary) => ({ arrows: [], marked: [], origins: [], badges: new Map(), summary });

/** What the next click on a host chooses. */
export const nextHostRole = () => nextEnd.id;

/** @param {string} name */
export function chooseHost(name) {
  nextEnd.value = name;
  nextEnd = nextEnd === source ? destination : source;
}

/**
 * Trees name no ports, so of parallel links the first that works stands for all.
 * @type {(scene: Scene, hops: string[][]) => Overlay["arrows"]}
 */
function arrows({ links }, hops) {
  /** @type {Map<string, number>} */
  const between = new Map();
  links.forEach(({ ways }, link) => {
    for (const { from, to, state } of ways) {
      if (state === "up" && !between.has(`${from} ${to}`)) between.set(`${from} ${to}`, link);
    }
  });
  return hops.flatMap(([from, to]) => {
    const link = between.get(`${from} ${to}`);
    return link === undefined ? [] : [{ link, from }];
  });
}

/** @type {(scene: Scene) => Promise<Overlay>} */
async function path({ state }) {
  const hosts = state.status.hosts.map((host) => host.name);
  offer(source, hosts);
  offer(destination, hosts, hosts.at(-1));
  const hasPorts = protocol.value !== "ping";
  for (const port of ports) port.disabled = !hasPorts;
  if (!hosts.length) return blank("The lab has no hosts.");
  if (!ports.every((port) => port.checkValidity())) return blank("A port is a whole number from 0 to 65535.");
  const flow = { src: source.value, dst: destination.value, ipv6: find("ipv6", HTMLInputElement).checked };
  const numbers = hasPorts ? { [protocol.value]: ports.map((port) => port.valueAsNumber) } : {};
  const { path, links, lost } = await api.path({ ...flow, ...numbers });
  return {
    ...blank(path.join(" → ") + (lost ? `, and no further: ${lost}` : "")),
    arrows: links.map((link, hop) => ({ link, from: path[hop] })),
    marked: [...path, flow.dst],
  };
}

/** @type {(scene: Scene) => Promise<Overlay>} */
async function clock(scene) {
  const { roots, depth, epsilon_ns: worst, switches } = await api.clock();
  const bound = worst === null ? "No clock has a bound yet." : `Each number is a clock's error bound in µs; the greatest is ${duration(worst / 1000)}.`;
  return {
    arrows: arrows(scene, switches.flatMap(({ name, parent }) => (parent ? [[parent, name]] : []))),
    marked: switches.map(({ name }) => name),
    origins: roots,
    badges: new Map(switches.map(({ name, epsilon_ns: own }) => [name, own ? `±${(own / 1000).toFixed(own < 1e5 ? 1 : 0)}` : ""])),
    summary: `The root is ${roots.join(" and ")}, and the depth ${depth}. ${bound}`,
  };
}

/** @type {(scene: Scene) => Promise<Overlay>} */
async function multicast(scene) {
  const all = (await api.multicast()).groups.flatMap(({ group, members, trees }) =>
    (trees.length ? trees : [null]).map((tree) => ({ name: tree ? `${group} from ${tree.source}` : group, members, tree })),
  );
  offer(trees, all.map(({ name }) => name));
  const chosen = all.find(({ name }) => name === trees.value);
  if (!chosen) return blank("No host has joined or sent to a group.");
  const { members, tree } = chosen;
  const joined = counted(members.length, "member");
  if (!tree) return { ...blank(`${joined}, and no sender yet.`), marked: members };
  const lastHops = scene.state.status.hosts.filter(({ name }) => members.includes(name)).map(({ link }) => [link.a, link.b]);
  return {
    ...blank(`${joined}. The tree is ${tree.stage}, and takes ${tree.header_bytes} bytes of each packet.`),
    arrows: arrows(scene, [...tree.links, ...lastHops]),
    marked: [tree.source, ...members, ...tree.links.flat()],
    origins: [tree.source],
  };
}

/** @type {Record<string, ((scene: Scene) => Promise<Overlay>) | undefined>} */
const READERS = { path, clock, multicast };

/**
 * Shows the view's own controls.
 * @param {string} view
 */
export function prepareOverlay(view) {
  part("overlay").hidden = !READERS[view];
  part("flow").hidden = view !== "path";
  part("trees").hidden = view !== "multicast";
  part("summary").textContent = "";
}

/** @type {(view: string, scene: Scene) => Promise<Overlay | null>} */
export const readOverlay = async (view, scene) => READERS[view]?.(scene).catch((error) => blank(api.reason(error))) ?? null;
