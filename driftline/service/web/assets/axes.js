// Ranges and ticks. An axis is { low, high, ticks: [[position, label]], title }.

import { clock, isDate, placeFor, toPlace } from "./format.js";

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const UNITS = [[86400, "days"], [3600, "hours"], [60, "minutes"], [1, "seconds"]];

function roundStep(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * ([1, 2, 5].find((each) => each * unit >= least) ?? 10);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 20);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function numbered(low, high, most, title) {
  const step = roundStep((high - low) / most);
  const ticks = multiples(low, high, step).map((at) => [at, toPlace(at, placeFor(step, 1))]);
  return { low, high, ticks, title };
}

export function valueAxis(numbers, most, title) {
  const known = numbers.filter((each) => each != null);
  if (!known.length) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > 1e-10 * size ? 0.08 * (high - low) : 0.01 * size || 1;
  return numbered(low - pad, high + pad, most, title);
}

export function timeAxis(times, most) {
  const high = times.at(-1);
  const low = Math.min(times[0], high - Math.max(2, 1e-10 * Math.abs(high)));
  if (!isDate(high)) return numbered(low, high, most, "device time, s");
  const least = (high - low) / Math.max(most - 2, 2);
  const step = CLOCK_STEPS.find((each) => each >= least) ?? 86400 * Math.ceil(least / 86400);
  const zone = 60 * new Date(high * 1000).getTimezoneOffset();
  const ticks = multiples(low - zone, high - zone, step).map((at) => at + zone);
  return { low, high, ticks: ticks.map((at) => [at, clock(at, step)]), title: "local time" };
}

// From the latest sample to `seconds` after it, in the longest unit that fits at least twice.
export function aheadAxis(seconds, most) {
  const [size, name] = UNITS.find(([each]) => seconds >= 2 * each) ?? UNITS.at(-1);
  const { ticks, title } = numbered(0, seconds / size, most, `${name} after the latest sample`);
  return { low: 0, high: seconds, ticks: ticks.map(([at, text]) => [at * size, text]), title };
}

// What the axis must span. The wide bands of a start would flatten everything else, so points
// far less certain than usual may run off the plot. The latest never does.
export function worthShowing({ value, low, high, truth = [] }) {
  const widths = value.map((_, i) => (low[i] == null || high[i] == null ? 0 : high[i] - low[i]));
  const sorted = widths.filter((width) => width > 0).sort((a, b) => a - b);
  const limit = 5 * (sorted[sorted.length >> 1] ?? 0);
  const shown = (i) => widths[i] <= limit || i === value.length - 1;
  return [...value.flatMap((each, i) => (shown(i) ? [each, low[i], high[i]] : [])), ...truth];
}
