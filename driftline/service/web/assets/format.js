// Numbers with no more digits than they deserve.

const UNKNOWN = "–";
const decade = (number) => Math.floor(Math.log10(Math.abs(number)) + 1e-9);
const clamp = (number, low, high) => Math.min(Math.max(number, low), high);

export const count = (number) => number.toLocaleString("en-US");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// `number` rounded to the digit worth 10^place.
export function toPlace(number, place) {
  if (number == null) return UNKNOWN;
  const size = Math.abs(number);
  if (size < 10 ** place / 2) return place < 0 && place >= -6 ? (0).toFixed(-place) : "0";
  let text;
  if (size >= 1e7 || (size < 1e-3 && place < -6)) {
    text = number.toExponential(clamp(decade(number) - place, 0, 14)).replace("e+", "e");
  } else if (place > 0) {
    text = (Math.round(number / 10 ** place) * 10 ** place).toFixed(0);
  } else {
    text = number.toFixed(Math.min(-place, 14));
  }
  return text.replaceAll("-", "−");
}

export const placeFor = (number, digits) => (number ? decade(number) + 1 - digits : 0);

// The value to two digits of its margin. A lopsided interval is given by its ends.
export function reading(value, low, high) {
  if (value == null) return { value: UNKNOWN, interval: "not known yet", place: null };
  const known = low != null && high != null;
  const [below, above] = known ? [value - low, high - value] : [0, 0];
  const margin = Math.max(below, above);
  const finest = value ? placeFor(value, 10) : -Infinity;
  const place = margin > 0 ? Math.max(placeFor(margin, 2), finest) : placeFor(value, 5);
  let interval = known ? `± ${toPlace(margin, place)}` : "";
  if (Math.abs(above - below) > 0.2 * margin) {
    interval = `${toPlace(low, place)} to ${toPlace(high, place)}`;
  }
  return { value: toPlace(value, place), interval, place };
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

// Finer than `duration`, since people plan by it: two units, until the second no longer matters.
export function timeSpan(seconds) {
  if (seconds < 9.95) return `${toPlace(seconds, placeFor(seconds, 2))} s`;
  const two = (small, each, names) => {
    const all = Math.round(seconds / small);
    const parts = [Math.floor(all / each), all % each];
    return parts.flatMap((part, i) => (part ? `${part} ${names[i]}` : [])).join(" ");
  };
  if (seconds < 600) return two(1, 60, ["min", "s"]);
  if (seconds < 86400 - 30) return two(60, 60, ["h", "min"]);
  return seconds < 864000 ? two(3600, 24, ["d", "h"]) : `${count(Math.round(seconds / 86400))} d`;
}

// The time until a condition holds. A null `high` means that it may never do so.
export function waiting({ value, low, high }, known) {
  if (value == null) {
    if (!known) return { value: UNKNOWN, interval: "not known yet" };
    return { value: "not expected", interval: "as things stand" };
  }
  if (value === 0) {
    const doubt = high == null ? "but not surely" : `or within ${timeSpan(high)}`;
    return { value: "holds already", interval: high === 0 ? "" : doubt };
  }
  const from = low ? timeSpan(low) : "now";
  let interval = high == null ? `${from} or later, perhaps never` : `${from} to ${timeSpan(high)}`;
  if (high != null && from === timeSpan(high)) {
    interval = `± ${timeSpan(Math.max(value - low, high - value))}`;
  }
  return { value: `in ${timeSpan(value)}`, interval };
}

// A device counts either from 1970 or from some start of its own.
export const isDate = (time) => time > 1e9 && time < 1e11;

export function clock(time, step = 1) {
  const date = new Date(time * 1000);
  if (step >= 86400) return date.toLocaleDateString([], { month: "short", day: "numeric" });
  const options = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (step < 60) options.second = "2-digit";
  if (step >= 21600) options.weekday = "short";
  return date.toLocaleTimeString([], options);
}

export const moment = (time) => (isDate(time) ? clock(time) : `${toPlace(time, -1)} s`);
