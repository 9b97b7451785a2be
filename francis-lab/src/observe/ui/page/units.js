// Numbers as people read them.

/**
 * @param {number} value
 * @param {string[]} units each a thousand times the last
 */
function scaled(value, units) {
  const step = Math.max(0, Math.min(units.length - 1, Math.floor(Math.log10(value / 0.9995) / 3)));
  return `${Number((value / 1000 ** step).toPrecision(3))} ${units[step]}`;
}

/** @param {number} bitsPerSecond */
export const rate = (bitsPerSecond) => scaled(bitsPerSecond, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);

/** @param {number} microseconds */
export const duration = (microseconds) => scaled(microseconds, ["µs", "ms", "s"]);

/** @param {number} share */
export const percent = (share) => `${Math.round(share * 100)}%`;

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : noun.endsWith("ch") ? "es" : "s"}`;

/**
 * The commonest reason first.
 * @param {Record<string, number>} counts
 */
export const drops = (counts) =>
  Object.entries(counts)
    .sort((a, b) => b[1] - a[1])
    .map(([reason, count]) => `${reason} ${count.toLocaleString("en")}`)
    .join(", ");
