// Draws the topology once, and then keeps its looks in step with the lab.

import { arrowhead, distance, leaving, pointAt, upTo } from "./curves.js";
import { set, svg } from "./dom.js";
import { colour, faultMark } from "./legend.js";

/** @import {Caption, Curve, Drawing, Frame} from "./api.js" */
/** @import {Scale} from "./legend.js" */
/** @import {Overlay} from "./overlays.js" */
/** @import {Target} from "./pointing.js" */
/** @import {Scene, Way} from "./traffic.js" */

/** Below this share, a link has only the switches' own chatter. */
const IDLE = 0.005;
/** The length of a full queue's bar, where the link has room for it. */
const QUEUE_BAR = 56;

/** @type {(frame: Frame, look?: string) => SVGElement} */
const rectangle = ({ centre: [x, y], size: [width, height] }, look = "") =>
  svg("rect", { class: look, x: x - width / 2, y: y - height / 2, width, height, rx: 5 });

/** @type {(caption: Caption, look?: string) => SVGElement} */
function caption({ text, at, font, upright }, look = "") {
  const transform = `translate(${at})${upright ? " rotate(-90)" : ""}`;
  return svg("text", { class: look, transform, y: font * 0.35, "font-size": font }, text);
}

/** The half of a link that shows what one end sends. */
class Half {
  /** @param {Curve} curve from that end */
  constructor(curve) {
    this.curve = curve;
    this.length = distance(curve[0], curve[2]);
    this.line = svg("path", {});
    this.head = svg("path", { class: "head" });
    this.queue = svg("path", { class: "queue" });
    this.element = svg("g", {}, this.line, this.head, this.queue);
  }

  /**
   * @param {Way} way
   * @param {Scale} scale
   * @returns {number} the share that it shows
   */
  show(way, scale) {
    const share = way.state !== "up" ? 0 : scale === "queues" ? way.queue : way.utilisation;
    const isBusy = share >= IDLE;
    const width = 1.8 + 2.7 * share;
    const head = isBusy ? Math.min(5 + 1.4 * width, this.length / 3) : 0;
    set(this.line, { class: `way ${way.state}`, d: upTo(this.curve, 0.5 - (0.8 * head) / (this.length || 1)) });
    set(this.head, { d: isBusy ? arrowhead(this.curve, 0.5, head) : "" });
    const hasBar = scale !== "queues" && way.queue >= IDLE;
    const bar = Math.min(0.38, QUEUE_BAR / this.length) * (0.1 + 0.9 * way.queue);
    set(this.queue, { d: hasBar ? upTo(this.curve, bar) : "" });
    this.element.style.setProperty("--colour", isBusy ? colour(scale, share) : null);
    this.element.style.setProperty("--width", isBusy ? width.toFixed(1) : null);
    return share;
  }
}

export class Diagram {
  #halo = svg("g", {});
  #quiet = svg("g", {});
  #busy = svg("g", {});
  #failed = svg("g", {});
  #arrows = svg("g", {});
  #badges = svg("g", {});

  /**
   * @param {SVGSVGElement} root
   * @param {Drawing} drawing
   */
  constructor(root, drawing) {
    this.root = root;
    this.drawing = drawing;
    this.links = drawing.links.map(({ ends, index, curve }) => {
      const halves = [0, 1].map((end) => new Half(leaving(curve, end)));
      const name = [...ends.map((end) => drawing.nodes[end].name), index].join(" ");
      // The middle is where a fat tree's links cross, and a sign there could be either's.
      const parts = [...halves.map((half) => half.element), faultMark(pointAt(curve, 0.4))];
      return { halves, element: svg("g", { "data-link": name }, ...parts) };
    });
    this.nodes = drawing.nodes.map((node) => svg("g", { "data-node": node.name }, rectangle(node), caption(node.label)));
    root.replaceChildren(
      svg("g", {}, ...drawing.pods.map((pod) => rectangle(pod, "pod")), ...drawing.tiers.map((tier) => caption(tier, "tier"))),
      this.#halo,
      this.#quiet,
      this.#busy,
      this.#arrows,
      this.#failed,
      svg("g", {}, ...this.nodes),
      this.#badges,
    );
  }

  /**
   * @param {Scene} scene
   * @param {Scale} scale
   * @param {Overlay | null} overlay
   */
  show({ links, state }, scale, overlay) {
    links.forEach(({ row, ways }, index) => {
      const { halves, element } = this.links[index];
      const shares = halves.map((half, end) => half.show(ways[end], scale));
      const layer = row.state !== "up" ? this.#failed : Math.max(...shares) >= IDLE ? this.#busy : this.#quiet;
      if (set(element, { class: `link ${row.state}` }).parentNode !== layer) layer.append(element);
    });
    this.drawing.nodes.forEach(({ name, role }, index) => {
      const daemon = state.status.switches.at(index);
      const looks = [
        daemon && daemon.state !== "up" && "stopped",
        daemon?.drained && "drained",
        overlay?.marked.includes(name) && "marked",
        overlay?.origins.includes(name) && "origin",
      ];
      set(this.nodes[index], { class: ["node", role ?? "host", ...looks.filter(Boolean)].join(" ") });
    });
    this.#showOverlay(overlay);
  }

  /** @param {Overlay | null} overlay */
  #showOverlay(overlay) {
    const { links, nodes } = this.drawing;
    this.root.classList.toggle("overlaid", Boolean(overlay?.marked.length));
    const arrows = (overlay?.arrows ?? []).map(({ link, from }) => {
      const curve = leaving(links[link].curve, Number(nodes[links[link].ends[1]].name === from));
      const head = svg("path", { class: "head", d: arrowhead(curve, 0.68, 12) });
      return svg("g", { class: "arrow" }, svg("path", { d: upTo(curve, 1) }), head);
    });
    this.#arrows.replaceChildren(...arrows);
    const badges = nodes.flatMap(({ name, centre: [x, y], size }) => {
      const text = overlay?.badges.get(name);
      return text ? [svg("text", { class: "badge", x, y: y - size[1] / 2 - 4 }, text)] : [];
    });
    this.#badges.replaceChildren(...badges);
  }

  /**
   * Lights up a link, or all the links of a node.
   * @param {Target | null} target
   */
  highlight(target) {
    const { links, nodes } = this.drawing;
    const lit = links.filter(({ ends }, link) => target && ("link" in target ? target.link === link : ends.includes(target.node)));
    this.#halo.replaceChildren(...lit.map(({ curve }) => svg("path", { class: "halo", d: upTo(curve, 1) })));
    if (target && "node" in target) this.#halo.append(rectangle(nodes[target.node], "halo"));
  }
}
