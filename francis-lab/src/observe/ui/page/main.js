// Reads the lab again and again, and passes the user's clicks on to it.

import * as api from "./api.js";
import { showCard, showHealth } from "./details.js";
import { Diagram } from "./diagram.js";
import { find, part } from "./dom.js";
import { showLegend } from "./legend.js";
import { chooseHost, nextHostRole, prepareOverlay, readOverlay } from "./overlays.js";
import { Pointing } from "./pointing.js";
import { showTimeline } from "./timeline.js";
import { Meter } from "./traffic.js";
import { Viewport } from "./viewport.js";

/** @import {Overlay} from "./overlays.js" */
/** @import {Target} from "./pointing.js" */
/** @import {Scene} from "./traffic.js" */

/** In milliseconds: between readings, before a reading counts as late, and for a refusal to be read. */
const PAUSE = 500;
const PATIENCE = 5000;
const REFUSAL_TIME = 6000;
/** The pause is at least this many times the reading, so that watching leaves a large lab its CPU. */
const RESTRAINT = 4;

const root = find("diagram", SVGSVGElement);
const viewport = new Viewport(root);
const pointing = new Pointing(viewport, { moved: showTarget, chosen: act });
const meter = new Meter();

/** @type {{run: number, diagram: Diagram} | null} */
let drawn = null;
/**
 * Null while the lab cannot be read.
 * @type {Scene | null}
 */
let scene = null;
/** @type {Overlay | null} */
let overlay = null;
let refusal = { text: "", until: 0 };
/** Cuts the pause short. */
let wake = () => {};

/** @param {"view" | "fault"} name */
function choice(name) {
  return String(new FormData(find("choices", HTMLFormElement)).get(name));
}

const scale = () => (choice("view") === "queues" ? "queues" : "utilisation");

/** @param {string} text */
function notify(text) {
  const notice = part("notice");
  // A screen reader would say it again.
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

/**
 * What choosing a target would do, in words and in deed.
 * @type {(target: Target) => {hint: string, run: () => unknown} | null}
 */
function plan(target) {
  if (!scene) return null;
  if ("node" in target) {
    const { name, role } = scene.drawing.nodes[target.node];
    if (role || choice("view") !== "path") return null;
    return { hint: `make it the flow's ${nextHostRole()}`, run: () => chooseHost(name) };
  }
  const [{ row, ways }, { index }] = [scene.links[target.link], scene.drawing.links[target.link]];
  const { from: a, to: b } = ways[target.end];
  const action = row.state === "up" ? choice("fault") : "up";
  const hint = { up: "repair it", down: "take it down", blackhole: "blackhole it" }[action] ?? `blackhole ${a} → ${b}`;
  return { hint, run: () => api.link({ a, b, index, action }) };
}

/** @param {Target} target */
async function act(target) {
  try {
    await plan(target)?.run();
  } catch (error) {
    refusal = { text: api.reason(error), until: performance.now() + REFUSAL_TIME };
  }
  wake();
}

function showTarget(byKey = false) {
  const target = scene && pointing.target;
  const hint = target && plan(target)?.hint;
  drawn?.diagram.highlight(target);
  root.classList.toggle("actionable", Boolean(hint));
  if (scene && target) showCard(scene, target, pointing.anchor, hint ? `Click or Enter: ${hint}` : "");
  else part("details").hidden = true;
  if (byKey) part("spoken").textContent = part("details").innerText;
}

function show() {
  document.body.classList.toggle("stale", !scene);
  if (scene) {
    drawn?.diagram.show(scene, scale(), overlay);
    part("summary").textContent = overlay?.summary ?? "";
    showHealth(scene);
    showTimeline(scene.state.reaction);
  }
  showTarget();
}

async function read() {
  const state = await api.state();
  if (drawn?.run !== state.run) {
    const { run, drawing } = await api.drawing();
    [scene, overlay, drawn] = [null, null, { run, diagram: new Diagram(root, drawing) }];
    viewport.fit(drawing.size);
    pointing.use(drawing);
    // Another lab took the name between the two requests.
    if (run !== state.run) return;
  }
  const [next, view] = [meter.read(drawn.diagram.drawing, state), choice("view")];
  const fresh = await readOverlay(view, next);
  [scene, overlay] = [next, view === choice("view") ? fresh : null];
}

async function watch() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(null)));
    const [start, before] = [performance.now(), drawn];
    const late = setTimeout(() => notify("The lab is slow to answer, so this picture is old."), PATIENCE);
    try {
      if (!document.hidden || !drawn) await read();
      notify(performance.now() < refusal.until ? refusal.text : "");
    } catch (error) {
      scene = null;
      notify(`Waiting: ${api.reason(error)}`);
    }
    clearTimeout(late);
    // The first reading is slow, since it draws, and there are no rates until the second.
    const pause = drawn === before ? Math.min(PATIENCE, Math.max(PAUSE, RESTRAINT * (performance.now() - start))) : PAUSE;
    show();
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pause))]);
  }
}

function showView() {
  overlay = null;
  prepareOverlay(choice("view"));
  showLegend(scale());
  show();
}

document.addEventListener("change", ({ target }) => {
  if (target instanceof HTMLInputElement && target.name === "view") showView();
  wake();
});
document.addEventListener("visibilitychange", () => wake());
document.addEventListener("submit", (event) => event.preventDefault());
showView();
watch();
