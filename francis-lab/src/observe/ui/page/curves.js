// The geometry of links, which are quadratic Bézier curves with `t` from 0 to 1.

/** @import {Curve, Point} from "./api.js" */

/**
 * The curve's polar form: its point if `s` is `t`, and else the control point of that stretch.
 * @type {(curve: Curve, s: number, t: number) => Point}
 */
function blossom([start, control, end], s, t) {
  const mix = (/** @type {0 | 1} */ axis) =>
    (1 - s) * (1 - t) * start[axis] + (s + t - 2 * s * t) * control[axis] + s * t * end[axis];
  return [mix(0), mix(1)];
}

/** @type {(curve: Curve, t: number) => Point} */
export const pointAt = (curve, t) => blossom(curve, t, t);

/** @type {(a: Point, b: Point) => number} */
export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/**
 * As seen from one of its ends.
 * @type {(curve: Curve, end: number) => Curve}
 */
export const leaving = ([a, control, b], end) => (end ? [b, control, a] : [a, control, b]);

/**
 * An SVG path of the curve up to `t`.
 * @type {(curve: Curve, t: number) => string}
 */
export const upTo = (curve, t) => `M${curve[0]}Q${blossom(curve, 0, t)} ${pointAt(curve, t)}`;

/**
 * An SVG path of an arrowhead whose tip is at `t`.
 * @type {(curve: Curve, t: number, length: number) => string}
 */
export function arrowhead(curve, t, length) {
  const [tip, behind] = [pointAt(curve, t), pointAt(curve, t - 0.01)];
  const [dx, dy] = [0, 1].map((axis) => ((behind[axis] - tip[axis]) * length) / (distance(tip, behind) || 1));
  return `M${tip}l${dx - dy / 2} ${dy + dx / 2}l${dy} ${-dx}z`;
}

/**
 * Where the curve comes closest to a point.
 * @type {(curve: Curve, point: Point) => {t: number, distance: number}}
 */
export function closest(curve, point) {
  const pieces = 8;
  let best = { t: 0, distance: Infinity };
  for (let piece = 0; piece < pieces; piece++) {
    const [[x, y], end] = [pointAt(curve, piece / pieces), pointAt(curve, (piece + 1) / pieces)];
    const [dx, dy] = [end[0] - x, end[1] - y];
    const along = ((point[0] - x) * dx + (point[1] - y) * dy) / (dx * dx + dy * dy || 1);
    const t = (piece + Math.max(0, Math.min(1, along))) / pieces;
    const apart = distance(pointAt(curve, t), point);
    if (apart < best.distance) best = { t, distance: apart };
  }
  return best;
}
