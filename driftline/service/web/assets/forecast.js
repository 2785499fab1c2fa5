// The card of an entry of time_until: how long until its condition holds, and the course there.

import { aheadAxis, valueAxis } from "./axes.js";
import { caption } from "./card.js";
import { chart } from "./chart.js";
import { timeSpan, waiting } from "./format.js";

// A band that flares at its far end may run off the plot, or it would flatten the course.
function extent({ value, low, high, goal }) {
  const course = goal == null ? value : [...value, goal];
  const [least, most] = [Math.min(...course), Math.max(...course)];
  const reach = Math.max(most - least, 2 * (high[high.length >> 1] - low[low.length >> 1]));
  const [bottom, top] = [Math.min(least, ...low), Math.max(most, ...high)];
  return [Math.max(bottom, least - reach), Math.min(top, most + reach)];
}

// `truth` is the simulated plant's own wait, in the demo.
export function showForecast(card, { name, condition, known, wait, path }, truth) {
  const { value, interval } = waiting(wait, known);
  const holder = caption(card, {
    h3: name,
    ".note": truth == null ? condition : `${condition} · truth ${timeSpan(truth)}`,
    ".value": value,
    ".interval": interval,
    ".unit": "",
  });
  if (!path) return holder.replaceChildren();
  const { subject, unit, goal, seconds } = path;
  const width = holder.clientWidth;
  const xAxis = aheadAxis(seconds.at(-1), width / 55);
  const yAxis = valueAxis(extent(path), 7, unit ? `${subject}, ${unit}` : subject);
  const plot = chart(holder, width, xAxis, yAxis, `The forecast of ${subject}, with its 95 % band`);
  plot.band(seconds, path.low, path.high);
  if (goal != null) plot.line("goal", [0, xAxis.high], [goal, goal]);
  if (wait.value) {
    plot.stretch(wait.low, wait.high);
    plot.line("expected", [wait.value, wait.value], [yAxis.low, yAxis.high]);
  }
  plot.line("estimate", seconds, path.value);
  plot.dots("latest", [0], path.value.slice(0, 1));
}
