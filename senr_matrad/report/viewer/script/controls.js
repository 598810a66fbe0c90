// Reads the controls, keeps the crosshair, and redraws. The script starts here.

import { drawDvh, drawLegend } from "./charts.js";
import { valueAt } from "./cubes.js";
import { Pane, PLANES } from "./panes.js";
import { sceneOf, shownAt, shownIn, written } from "./scene.js";

const WHEEL_PER_SLICE = 40; // a mouse's notch is more, and a touchpad's steps add up to it
const TAP_PIXELS = 10; // a finger that moves further is swiping
const root = document.getElementById("viewer");
const part = (selector) => root.querySelector(selector);
const data = JSON.parse(part("script[type='application/json']").textContent);
const form = part("form");
const controls = form.elements;
const boxes = [...form.querySelectorAll("[name=structure]")];
const panes = [...root.querySelectorAll(".pane")].map((element) => new Pane(element, data));
const ranges = {}; // of the wash, as the reader left it for each kind of view
const middle = voxelNear(data.field.map(([low, high]) => (low + high) / 2));
let [cursor, centre] = [voxelNear(data.start), middle];
let scene, pointer;
let last, kind; // the plan and the kind of view that the controls are set up for
let asked = 0;

function voxelNear(point) {
  return data.centres.map((centres, axis) =>
    clamped(Math.round((point[axis] - centres[0]) / data.spacing[axis]), axis),
  );
}

function clamped(index, axis) {
  return Math.min(Math.max(index, 0), data.centres[axis].length - 1);
}

/** The controls' values, after withdrawing the choices that this plan does not offer. */
function chosen(view) {
  const plan = data.plans[controls.plan.value];
  // Choosing the plan that is being compared with swaps the two.
  if (controls.other.value === controls.plan.value) controls.other.value = data.plans.indexOf(last);
  for (const option of controls.other.options)
    option.disabled = option.value === controls.plan.value;
  const other = data.plans[controls.other.value];
  const options = Object.entries(plan.views).map(([key, { label }]) => new Option(label, key));
  if (plan !== last) controls.view.replaceChildren(...options);
  last = plan;
  view = controls.view.value = view in plan.views ? view : "nominal";
  // Two plans' first beams need not have anything in common.
  controls.difference.disabled = !other?.views[view] || view.startsWith("beam");
  const difference = controls.difference.checked && !controls.difference.disabled;
  controls.difference.checked = difference;
  controls.lines.disabled = controls.isodoses.disabled = difference;

  const scale = { let: "let", sum: "sum", prior: "sum" }[view] ?? "dose";
  const wanted = `${scale}${difference ? "Difference" : ""}`;
  const [from, to] = [controls.from.valueAsNumber, controls.to.valueAsNumber];
  if (wanted === kind && from >= 0 && to > from) ranges[kind] = [from, to];
  kind = wanted;
  ranges[kind] ??= data.ranges[kind];
  [controls.from.value, controls.to.value] = ranges[kind];
  return {
    plan,
    other,
    view,
    difference,
    from: ranges[kind][0],
    to: ranges[kind][1],
    opacity: controls.opacity.valueAsNumber,
    level: controls.level.valueAsNumber || 0,
    width: Math.max(controls.width.valueAsNumber || 0, 1),
    isodoses: controls.lines.checked && !difference ? controls.isodoses.value : "",
    structures: boxes.flatMap((box, i) => (box.checked ? [i] : [])),
  };
}

/** Pictures, captions and figures change together, and only for the latest choice. */
async function update(view = controls.view.value) {
  const turn = ++asked;
  root.ariaBusy = "true";
  const next = await sceneOf(data, chosen(view)).catch(giveUp);
  if (turn !== asked) return;
  scene = next;
  form.hidden = false;
  part(".unable").hidden = true;
  const names = scene.plans.map((plan) => plan.name);
  const title = scene.difference ? names.join(" minus ") : names[0];
  const beside = scene.other && !scene.difference ? `, compared with ${names[1]}` : "";
  part(".title").textContent = `${title}: ${scene.views[0].label}${beside}`;
  part(".hint").textContent = scene.hint;
  part(".note").textContent = scene.views[0].note;
  part(".dvh figcaption").textContent =
    `Nominal DVHs of ${names.join(" (solid) and ")}${scene.other ? " (dashed)" : ""}`;
  drawLegend(part(".legend"), scene, data.unit);
  drawDvh(part(".dvh svg"), data, scene);
  redraw();
  root.ariaBusy = "false";
}

/** An earlier picture must not stay under controls that ask for another. */
function giveUp(error) {
  form.hidden = true;
  part(".unable").hidden = false;
  part(".unable").textContent = `This browser could not unpack the dose: ${error}`;
  throw error;
}

function redraw() {
  if (!scene) return;
  const fit = () => {
    for (const pane of panes) pane.fit(2 ** controls.zoom.valueAsNumber, centre);
  };
  fit();
  if (panes.some((pane) => pane.placeOf(cursor).some((share) => share < 0 || share > 1))) {
    centre = cursor;
    fit();
  }
  for (const pane of panes) pane.show(scene, cursor);
  readOut();
}

function readOut() {
  describe(part(".crosshair"), cursor);
  describe(part(".pointer"), pointer?.pane.voxelAt(pointer.event));
}

function describe(line, voxel) {
  const texts = voxel ? textsAt(voxel) : {};
  for (const name of ["place", "value", "more"]) {
    line.querySelector(`.${name}`).textContent = texts[name] ?? "";
  }
}

function textsAt(voxel) {
  const { ct, cubes, masks, views } = scene;
  const value = shownAt(scene, voxel);
  // The title has the plans' names, which would push the second value out of the line.
  const each = views.map((view, i) => written(valueAt(cubes[i], voxel), view));
  const inside = data.structures.filter((_, i) => valueAt(masks[i], voxel));
  const prescription = Math.max(0, ...inside.map((own) => own.prescription)) || data.prescription;
  const percent = Math.round((100 * value) / prescription);
  const hu = ct && Math.round(valueAt(ct, voxel) / ct.step) * ct.step;
  const more = [
    each.length > 1 && (scene.difference ? each.join(" minus ") : `other plan ${each[1]}`),
    kind === "dose" &&
      scene.digits > 0 &&
      `${percent}% of ${Number(prescription.toPrecision(4))} ${data.unit}`,
    ct && `${ct.step > 1 ? "about " : ""}${hu} HU`,
    inside.map(({ name }) => name).join(", "),
  ];
  return {
    place: `(${voxel.map((index, axis) => data.centres[axis][index].toFixed(1)).join(", ")}) mm`,
    value: written(value, scene, scene.difference),
    more: more.filter(Boolean).join(" · "),
  };
}

function moveTo(voxel) {
  cursor = voxel.map(clamped);
  redraw();
}

function step(axis, count) {
  moveTo(cursor.with(axis, cursor[axis] + count));
}

function zoomBy(change) {
  controls.zoom.valueAsNumber += change;
  centre = controls.zoom.valueAsNumber > 0 ? cursor : middle;
  redraw();
}

function listenTo(pane) {
  const { canvas, slider, element } = pane;
  const { across, down, normal, sign } = pane.plane;
  const point = (event) => {
    pointer = { pane, event };
    const voxel = pane.voxelAt(event);
    // A finger may be scrolling the page, so only its tap moves the crosshair.
    const isDrag = event.buttons === 1 && event.pointerType !== "touch";
    if ((isDrag || event.type === "pointerup") && voxel) moveTo(voxel);
    else readOut();
  };
  canvas.addEventListener("pointerdown", point);
  canvas.addEventListener("pointermove", point);
  let pressed;
  canvas.addEventListener("pointerdown", (event) => {
    pressed = event;
  });
  canvas.addEventListener("pointerup", (event) => {
    if (event.pointerType !== "touch") return;
    const moved = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY);
    if (moved < TAP_PIXELS) point(event);
  });
  canvas.addEventListener("pointerleave", () => {
    pointer = null;
    readOut();
  });
  let turned = 0;
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    turned += event.deltaMode ? WHEEL_PER_SLICE * event.deltaY : event.deltaY;
    if (Math.abs(turned) < WHEEL_PER_SLICE) return;
    if (event.ctrlKey) zoomBy(-Math.sign(turned) / 4);
    else step(normal, -Math.sign(turned));
    turned = 0;
  });
  canvas.addEventListener("keydown", (event) => {
    const count = event.shiftKey ? 5 : 1;
    const action = {
      ArrowLeft: () => step(across, -count),
      ArrowRight: () => step(across, count),
      ArrowUp: () => step(down, -sign * count),
      ArrowDown: () => step(down, sign * count),
      PageUp: () => step(normal, count),
      PageDown: () => step(normal, -count),
      "+": () => zoomBy(0.5),
      "=": () => zoomBy(0.5),
      "-": () => zoomBy(-0.5),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
  slider.addEventListener("input", () => moveTo(cursor.with(normal, slider.valueAsNumber)));
  element.querySelector("button").addEventListener("click", () => {
    for (const each of panes) each.element.classList.toggle("large", each === pane);
    canvas.focus();
  });
  new ResizeObserver(redraw).observe(canvas);
}

/** Follows a link from the report's tables to its place, plan, view and structure. */
async function follow({ goto, plan, view = "nominal", structure }) {
  const place = data.plans.findIndex(({ name }) => name === plan);
  if (place >= 0) controls.plan.value = place;
  controls.difference.checked = false;
  boxes.forEach((box, i) => {
    box.checked ||= data.structures[i].name === structure;
  });
  cursor = voxelNear(goto.trim().split(/\s+/).map(Number));
  await update(view);
  // The browser jumps to the link's target after this click, and that would take the focus away.
  setTimeout(() => part(".large canvas").focus({ preventScroll: true }));
}

function goToPeak() {
  const peaks = data.centres[2].map((_, index) => shownIn(scene, PLANES.axial, index).peak);
  const peak = peaks.reduce((a, b) => (Math.abs(b.value) > Math.abs(a.value) ? b : a));
  if (peak.value) moveTo(peak.voxel);
}

/** Goes to the next or the previous plan, past the one that is compared with. */
function stepPlan(change) {
  const count = data.plans.length;
  const next = (place) => (place + change + count) % count;
  const place = next(Number(controls.plan.value));
  controls.plan.value = count > 2 && `${place}` === controls.other.value ? next(place) : place;
  update();
}

function showAll(checked) {
  for (const box of boxes) box.checked = checked;
  update();
}

part(".unable").textContent = "Unpacking the dose…";
panes.forEach(listenTo);
form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", ({ target }) => target.type === "range" || update());
controls.preset.addEventListener("change", () => {
  [controls.level.value, controls.width.value] = controls.preset.value.split(" ");
});
for (const control of [controls.level, controls.width]) {
  control.addEventListener("input", () => {
    controls.preset.value = "";
  });
}
controls.opacity.addEventListener("input", () => update());
controls.zoom.addEventListener("input", () => zoomBy(0));
controls.previous.addEventListener("click", () => stepPlan(-1));
controls.next.addEventListener("click", () => stepPlan(1));
controls.peak.addEventListener("click", goToPeak);
controls.all.addEventListener("click", () => showAll(true));
controls.none.addEventListener("click", () => showAll(false));
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[data-goto]");
  if (link) follow(link.dataset);
});
update();
