// Turns the lab's counters into what each direction of each link is doing now.

/** @import {Drawing, Drops, LinkRow, State} from "./api.js" */

/**
 * @typedef {object} Way One direction of a link.
 * @property {string} from
 * @property {string} to
 * @property {"up" | "down" | "blackhole" | "dead"} state `dead` if only its switch thinks so, or is stopped
 * @property {number} rate in bits a second
 * @property {boolean} isLimited whether it has a rate
 * @property {number} utilisation
 * @property {number} queue as a share of the buffer
 * @property {number} queueUs
 * @property {Drops} drops
 *
 * @typedef {{row: LinkRow, ways: Way[]}} LinkTraffic
 * @typedef {{drawing: Drawing, state: State, links: LinkTraffic[]}} Scene
 */

/** Rates are taken over at least this long, in milliseconds, once there are readings that old. */
const WINDOW = 900;
/** Unlimited links are coloured against the busiest, or this if it is more. */
const LEAST_FULL_SCALE = 100e6;

export class Meter {
  /** @type {{at: number, state: State}[]} */
  #history = [];

  /**
   * @param {Drawing} drawing
   * @param {State} state
   * @returns {Scene}
   */
  read(drawing, state) {
    const now = performance.now();
    this.#history = [...this.#history.filter((old) => old.state.run === state.run), { at: now, state }];
    while (this.#history.length > 2 && now - this.#history[1].at >= WINDOW) this.#history.shift();
    const rates = state.links.map(({ ways }, link) =>
      ways.map((late, way) => {
        const early = this.#history[0].state.links[link].ways[way];
        if (!early || !late || late.time_us <= early.time_us) return 0;
        // A switch that has restarted counts from zero.
        return (8e6 * Math.max(0, late.bytes - early.bytes)) / (late.time_us - early.time_us);
      }),
    );
    const fullScale = Math.max(LEAST_FULL_SCALE, ...rates.flat());
    const rows = [...state.status.hosts.map((host) => host.link), ...state.status.links];
    const links = state.links.map(({ bits_per_second, reverse_bits_per_second, ways }, link) => {
      const row = rows[link];
      /** @type {Way[]} */
      const both = ways.map((reading, way) => {
        const [from, to] = way ? [row.b, row.a] : [row.a, row.b];
        const capacity = way ? reverse_bits_per_second : bits_per_second;
        const isBroken = row.state !== "up" && (row.toward ?? to) === to;
        return {
          from,
          to,
          state: isBroken ? row.state : reading?.live ? "up" : "dead",
          rate: rates[link][way],
          isLimited: capacity !== null,
          utilisation: Math.min(1, rates[link][way] / (capacity ?? fullScale)),
          queue: Math.min(1, reading?.queue ?? 0),
          queueUs: reading?.queue_us ?? 0,
          drops: reading?.drops ?? {},
        };
      });
      return { row, ways: both };
    });
    return { drawing, state, links };
  }
}
