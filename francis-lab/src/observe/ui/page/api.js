// The server's requests, and the shapes of its answers. Every address is relative, and so has the token.

/**
 * @typedef {[number, number]} Point
 * @typedef {[Point, Point, Point]} Curve
 * @typedef {{centre: Point, size: Point}} Frame
 * @typedef {{text: string, at: Point, font: number, upright: boolean}} Caption
 * @typedef {Frame & {name: string, role: string | null, label: Caption}} DrawnNode
 * @typedef {{ends: [number, number], index: number, curve: Curve}} DrawnLink
 * @typedef {{size: Point, nodes: DrawnNode[], links: DrawnLink[], tiers: Caption[], pods: Frame[]}} Drawing
 *
 * @typedef {Record<string, number>} Drops
 * @typedef {{a: string, b: string, state: "up" | "down" | "blackhole", toward?: string,
 *   rate: string, delay: string, loss: string, buffer: number, queue?: string, jitter?: string,
 *   reverse?: Record<string, string | number | boolean>}} LinkRow
 * @typedef {{name: string, ipv4: string, ipv6: string | null}} Identity
 * @typedef {Identity & {state: string, restarts: number, drained: boolean}} SwitchRow
 * @typedef {{lab: string, topology: string, lb: string, recovery: string,
 *   switches: SwitchRow[], hosts: (Identity & {link: LinkRow})[], links: LinkRow[]}} Status
 * @typedef {{bytes: number, time_us: number, live: boolean, queue_us: number, queue: number, drops: Drops}} Reading
 * @typedef {{time_us: number, switch: string, kind: string}} LabEvent
 * @typedef {{cause: string, failed_us: number | null, detected_us: number, recovered_us: number | null,
 *   optimised_us: number | null, switches: number, events: LabEvent[]}} Reaction
 * @typedef {{run: number, status: Status, drops: Drops, reaction: Reaction | null,
 *   links: {bits_per_second: number | null, reverse_bits_per_second: number | null, ways: (Reading | null)[]}[],
 *   fidelity: {faithful: boolean, problems: string[]}}} State
 *
 * @typedef {{src: string, dst: string, tcp?: number[], udp?: number[], ipv6: boolean}} Flow
 * @typedef {{path: string[], links: number[], lost: string | null}} Path
 * @typedef {{roots: string[], depth: number, epsilon_ns: number | null,
 *   switches: {name: string, parent: string | null, epsilon_ns: number | null}[]}} Clock
 * @typedef {{source: string, stage: string, header_bytes: number, links: [string, string][]}} Tree
 * @typedef {{groups: {group: string, members: string[], trees: Tree[]}[]}} Multicast
 */

/**
 * Fails with a message that is fit to show.
 * @param {string} name
 * @param {object} [body]
 */
async function ask(name, body) {
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${name}`, body && post).catch(() => {
    throw new Error("`francis ui` does not answer (start it again, and open the new address)");
  });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/** @returns {Promise<{run: number, drawing: Drawing}>} */
export const drawing = () => ask("drawing");
/** @returns {Promise<State>} */
export const state = () => ask("state");
/** @returns {Promise<Clock>} */
export const clock = () => ask("clock");
/** @returns {Promise<Multicast>} */
export const multicast = () => ask("multicast");
/** @type {(flow: Flow) => Promise<Path>} */
export const path = (flow) => ask("path", flow);
/** @type {(change: {a: string, b: string, index: number, action: string}) => Promise<unknown>} */
export const link = (change) => ask("link", change);

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));
