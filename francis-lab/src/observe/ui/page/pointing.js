// Which node or link the user means, by pointer or by keyboard.

import { closest, distance, leaving, pointAt } from "./curves.js";

/** @import {Drawing, Point} from "./api.js" */
/** @import {Viewport} from "./viewport.js" */

/** @typedef {{node: number} | {link: number, end: number}} Target A link is meant from its nearer end. */

/** In pixels: how near a link the pointer must be, and how far it moves before a click is a drag. */
const REACH = 9;
const DRAG = 5;

export class Pointing {
  /** @type {Target | null} */
  target = null;
  /**
   * Where on the screen the target was chosen.
   * @type {Point}
   */
  anchor = [0, 0];
  /** @type {Pick<Drawing, "nodes" | "links">} */
  #drawing = { nodes: [], links: [] };
  /** @type {{at: Point, isDrag: boolean} | null} */
  #press = null;

  /**
   * @param {Viewport} viewport
   * @param {{moved: (byKey: boolean) => void, chosen: (target: Target) => void}} listener
   */
  constructor(viewport, listener) {
    this.viewport = viewport;
    this.listener = listener;
    const { root } = viewport;
    root.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.#press = { at: [event.clientX, event.clientY], isDrag: false };
      root.setPointerCapture(event.pointerId);
    });
    root.addEventListener("pointermove", (event) => this.#follow(event));
    root.addEventListener("pointerup", (event) => {
      const isClick = this.#press?.isDrag === false;
      this.#press = null;
      this.#follow(event);
      if (isClick && this.target) listener.chosen(this.target);
    });
    root.addEventListener("pointercancel", () => (this.#press = null));
    root.addEventListener("pointerleave", () => this.#aim(null));
    root.addEventListener("blur", () => this.#aim(null));
    root.addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#obey(event.key)) event.preventDefault();
    });
  }

  /** @param {Drawing} drawing */
  use(drawing) {
    this.#drawing = drawing;
    this.#aim(null);
  }

  /** @param {Target | null} target */
  #aim(target, anchor = this.anchor, byKey = false) {
    [this.target, this.anchor] = [target, anchor];
    this.listener.moved(byKey);
  }

  /** @param {PointerEvent} event */
  #follow(event) {
    /** @type {Point} */
    const at = [event.clientX, event.clientY];
    if (this.#press && (this.#press.isDrag || distance(this.#press.at, at) > DRAG)) {
      this.viewport.drag([at[0] - this.#press.at[0], at[1] - this.#press.at[1]]);
      this.#press = { at, isDrag: true };
      this.#aim(null);
    } else {
      this.#aim(this.#nearest(this.viewport.toDrawing(event)), at);
    }
  }

  /**
   * Wide, invisible strokes would not do: where links are dense, the topmost would hide the rest.
   * @type {(point: Point) => Target | null}
   */
  #nearest(point) {
    const { nodes, links } = this.#drawing;
    const node = nodes.findIndex(({ centre, size }) => [0, 1].every((axis) => Math.abs(point[axis] - centre[axis]) <= size[axis] / 2 + 1));
    if (node >= 0) return { node };
    let [best, least] = [/** @type {Target | null} */ (null), REACH / this.viewport.scale];
    links.forEach(({ curve }, link) => {
      const { t, distance } = closest(curve, point);
      if (distance < least) [best, least] = [{ link, end: Number(t > 0.5) }, distance];
    });
    return best;
  }

  /**
   * @param {string} key
   * @returns {boolean} whether it means something here
   */
  #obey(key) {
    /** @type {Record<string, (() => void) | undefined>} */
    const actions = {
      ArrowLeft: () => this.#stepNode(-1),
      ArrowRight: () => this.#stepNode(1),
      ArrowUp: () => this.#stepLink(-1),
      ArrowDown: () => this.#stepLink(1),
      Enter: () => this.target && this.listener.chosen(this.target),
      Escape: () => this.#aim(null),
      "+": () => this.viewport.zoomBy(1.4),
      "-": () => this.viewport.zoomBy(1 / 1.4),
      0: () => this.viewport.fit(),
    };
    const action = actions[key === " " ? "Enter" : key === "=" ? "+" : key];
    if (this.#drawing.nodes.length) action?.();
    return Boolean(action);
  }

  /** The node that the keyboard is at, or at a link of. */
  #node() {
    const { target } = this;
    return target && ("node" in target ? target.node : this.#drawing.links[target.link].ends[target.end]);
  }

  /** @param {number} step */
  #stepNode(step) {
    const { nodes } = this.#drawing;
    const node = ((this.#node() ?? (step > 0 ? -1 : 0)) + step + nodes.length) % nodes.length;
    this.#visit({ node }, nodes[node].centre);
  }

  /** @param {number} step */
  #stepLink(step) {
    const [node, { target }, { links }] = [this.#node() ?? 0, this, this.#drawing];
    const own = links.flatMap(({ ends }, link) => (ends.includes(node) ? [{ link, end: ends.indexOf(node) }] : []));
    const now = own.findIndex(({ link }) => target && "link" in target && target.link === link);
    const next = own.at(now < 0 ? Math.min(0, step) : (now + step) % own.length);
    if (next) this.#visit(next, pointAt(leaving(links[next.link].curve, next.end), 0.3));
  }

  /** @type {(target: Target, point: Point) => void} */
  #visit(target, point) {
    this.viewport.centreOn(point);
    this.#aim(target, this.viewport.toScreen(point), true);
  }
}
