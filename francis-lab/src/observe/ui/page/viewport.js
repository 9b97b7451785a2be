// Which part of the drawing is on the screen.

import { part } from "./dom.js";

/** @import {Point} from "./api.js" */

/** A small drawing is not blown up past this. */
const GREATEST_FIT = 1.6;
const GREATEST_SCALE = 5;

export class Viewport {
  /** @type {Point} */
  #size = [1, 1];
  /** @type {Point} */
  #centre = [0, 0];
  #zoom = 1;

  /** @param {SVGSVGElement} root */
  constructor(root) {
    this.root = root;
    new ResizeObserver(() => this.#apply()).observe(root);
    part("fit").addEventListener("click", () => this.fit());
    root.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        this.zoomBy(Math.exp(-event.deltaY / (event.deltaMode ? 15 : 500)), this.toDrawing(event));
      },
      { passive: false },
    );
  }

  /** Pixels for each unit of the drawing. */
  get scale() {
    const { width, height } = this.root.getBoundingClientRect();
    return this.#zoom * Math.min(GREATEST_FIT, width / this.#size[0], height / this.#size[1]);
  }

  fit(size = this.#size) {
    [this.#size, this.#zoom] = [size, 1];
    this.#apply();
  }

  /** @param {number} factor */
  zoomBy(factor, fixed = this.#centre) {
    const zoom = Math.max(1, this.#zoom * Math.min(factor, GREATEST_SCALE / this.scale));
    const [x, y] = [0, 1].map((axis) => fixed[axis] + ((this.#centre[axis] - fixed[axis]) * this.#zoom) / zoom);
    this.#zoom = zoom;
    this.centreOn([x, y]);
  }

  /** @param {Point} pixels */
  drag([right, down]) {
    this.centreOn([this.#centre[0] - right / this.scale, this.#centre[1] - down / this.scale]);
  }

  /** @param {Point} point */
  centreOn(point) {
    this.#centre = point;
    this.#apply();
  }

  /** @type {(event: MouseEvent) => Point} */
  toDrawing({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.root.getScreenCTM()?.inverse());
    return [x, y];
  }

  /** @type {(point: Point) => Point} */
  toScreen(point) {
    const { x, y } = new DOMPoint(...point).matrixTransform(this.root.getScreenCTM() ?? undefined);
    return [x, y];
  }

  /** Keeps the drawing's edges from coming further in than they must. */
  #apply() {
    const { width, height } = this.root.getBoundingClientRect();
    if (!width || !height) return;
    const seen = [width / this.scale, height / this.scale];
    const [x, y] = [0, 1].map((axis) => {
      const [middle, slack] = [this.#size[axis] / 2, Math.max(0, this.#size[axis] - seen[axis]) / 2];
      return Math.max(middle - slack, Math.min(middle + slack, this.#centre[axis]));
    });
    this.#centre = [x, y];
    this.root.setAttribute("viewBox", `${x - seen[0] / 2} ${y - seen[1] / 2} ${seen.join(" ")}`);
    part("fit").hidden = this.#zoom === 1;
  }
}
