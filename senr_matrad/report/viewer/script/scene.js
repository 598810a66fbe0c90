// What the controls ask to see: which cubes, and in which colours.

import { cut, opened, valueAt } from "./cubes.js";

const RAINBOW = ["#2b3fd6", "#1aa7f0", "#19d3a2", "#7be03c", "#f5e126", "#fb8b1e", "#dc1616"];
const BLUE_TO_RED = ["#1020c0", "#1668f0", "#22b4ff", "#f4f4f4", "#ffb020", "#f5600f", "#c00818"];
const [ABOVE, BELOW] = ["#ff3df2", "#35ffb0"];
const LINES = ["#ff8cf7", "#ffffff", "#ffe600", "#4dff4d", "#00f0ff", "#8fa8ff", "#ffa64d"];
const SHADES = 256;
const LET_FROM = 0.1; // of the prescription: where there is less dose, LET matters little

/** Opens the cubes that `choice` needs. `choice` has the values of the controls. */
export async function sceneOf(data, choice) {
  const open = (cube) => cube && opened(cube, data.grids);
  const plans = [choice.plan, ...(choice.other ? [choice.other] : [])];
  const views = plans.map((plan) => plan.views[choice.view]).filter(Boolean);
  const isLet = choice.view === "let";
  const doses = isLet ? plans.map((plan) => plan.views.nominal) : views;
  const { levels, hint } = levelsIn(choice.isodoses, data);
  return {
    ...choice,
    plans,
    views: choice.view.startsWith("beam") ? views.slice(0, 1) : views,
    unit: views[0].unit,
    digits: Math.min(...views.slice(0, choice.difference ? 2 : 1).map((view) => view.digits)),
    leastDose: isLet ? LET_FROM * data.prescription : 0,
    ct: await open(data.ct),
    cubes: await Promise.all(views.map((view) => open(view.cube))),
    doses: await Promise.all(doses.map((view) => open(view.cube))),
    masks: await Promise.all(data.structures.map((structure) => open(structure.mask))),
    wash: washOf(choice),
    hint,
    lines: [...new Set(levels)]
      .sort((a, b) => b - a)
      .map((level, i) => ({ level, colour: LINES[i % LINES.length] })),
  };
}

/** The doses in a text such as "57, 54 Gy 95%", and a hint where it may not be read as meant. */
function levelsIn(text, { prescription, unit }) {
  const words = text
    .replace(/\s*gy(\(rbe\))?/gi, " ")
    .replace(/\s*%/g, "% ")
    .split(/[\s,;]+/)
    .filter(Boolean);
  const doses = words.map((word) =>
    word.endsWith("%") ? (Number(word.slice(0, -1)) * prescription) / 100 : Number(word),
  );
  const isDose = (dose) => dose > 0 && Number.isFinite(dose);
  const unread = words.filter((_, i) => !isDose(doses[i]));
  const hints = [
    unread.length && `Not drawn: ${unread.join(" ")}. Give doses in ${unit}, or as in 95%.`,
    /\d,\d/.test(text) && "A comma parts two levels. Write decimals with a point.",
    text.includes("%") && `100% is ${Number(prescription.toPrecision(4))} ${unit}.`,
  ];
  return {
    levels: doses.filter(isDose).map((dose) => Number(dose.toPrecision(6))),
    hint: hints.filter(Boolean).join(" "),
  };
}

/** The plan's value at a voxel, or the difference of the two plans'. */
export function shownAt({ cubes, difference }, voxel) {
  return valueAt(cubes[0], voxel) - (difference ? valueAt(cubes[1], voxel) : 0);
}

/** The same in a whole plane, with its peak; and for LET, the dose that says where it counts. */
export function shownIn({ cubes, doses, difference, leastDose }, plane, index) {
  const joined = (pair, join) => {
    const own = cut(pair[0], plane, index);
    if (!difference) return own;
    const other = cut(pair[1], plane, index).values;
    for (let i = 0; i < other.length; i++) own.values[i] = join(own.values[i], other[i]);
    return own;
  };
  const shown = joined(cubes, (a, b) => a - b);
  const dose = leastDose ? joined(doses, Math.min) : null;
  const peak = { value: 0, voxel: [index, index, index] };
  for (let i = 0; i < shown.values.length; i++) {
    if (Math.abs(shown.values[i]) <= Math.abs(peak.value)) continue;
    if (dose && dose.values[i] < leastDose) continue;
    peak.value = shown.values[i];
    peak.voxel[plane.across] = i % shown.width;
    peak.voxel[plane.down] = Math.floor(i / shown.width);
  }
  return { shown, dose, peak };
}

/** A value with the digits that hold, and never as "-0.00". */
export function written(value, { digits, unit }, signed = false) {
  const size = Math.abs(value).toFixed(digits);
  const sign = Number(size) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "";
  return `${sign}${size} ${unit}`;
}

/** Values nearer to zero than `from` get no colour, and those beyond `to` one of their own. */
function washOf({ from, to, difference }) {
  const [start, stops] = difference ? [-to, BLUE_TO_RED] : [from, RAINBOW];
  const shades = Array.from({ length: SHADES }, (_, i) => {
    const place = ((stops.length - 1) * (i + 0.5)) / SHADES;
    const [low, high] = stops.slice(Math.floor(place)).map(channels);
    return low.map((value, c) => value + (high[c] - value) * (place % 1));
  });
  const [above, below] = [ABOVE, BELOW].map(channels);
  const colourOf = (value) => {
    if (value === 0 || Math.abs(value) < from) return null;
    if (Math.abs(value) > to) return value > 0 ? above : below;
    return shades[Math.min(Math.floor((SHADES * (value - start)) / (to - start)), SHADES - 1)];
  };
  return { start, to, colourOf, above: ABOVE, below: difference ? BELOW : null };
}

function channels(colour) {
  return [1, 3, 5].map((i) => Number.parseInt(colour.slice(i, i + 2), 16));
}
