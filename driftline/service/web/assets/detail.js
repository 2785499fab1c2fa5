// One device: its notes, a card for each forecast and quantity, and two for the readings.

import { timeAxis, valueAxis, worthShowing } from "./axes.js";
import { caption, newCard } from "./card.js";
import { chart } from "./chart.js";
import { byId, fill, showFit, showNotes, showStatus, write } from "./dom.js";
import { showForecast } from "./forecast.js";
import { counted, duration, placeFor, reading, toPlace } from "./format.js";

function showQuantity(card, device, quantity) {
  const { name, unit, value, low, high, truth } = quantity;
  const latest = reading(value.at(-1), low.at(-1), high.at(-1));
  const real = truth?.at(-1);
  const holder = caption(card, {
    h3: name,
    ".note": real == null ? "" : `truth ${toPlace(real, latest.place ?? placeFor(real, 4))}`,
    ".value": latest.value,
    ".interval": latest.interval,
    ".unit": latest.place == null ? "" : (unit ?? ""),
  });
  const yAxis = valueAxis(worthShowing(quantity), 7, unit ?? "");
  if (!yAxis) return holder.replaceChildren();
  const width = holder.clientWidth;
  const xAxis = timeAxis(device.time, width / 55);
  const plot = chart(holder, width, xAxis, yAxis, `${name} over time, with its 95 % band`);
  plot.band(device.time, low, high);
  plot.marks(device.change);
  if (truth) plot.line("truth", device.time, truth);
  plot.line("estimate", device.time, value);
  plot.dots("latest", device.time.slice(-1), value.slice(-1));
}

function showReadings(card, { time, change, measured, predicted }) {
  const yAxis = valueAxis([...measured, ...predicted], 7, "");
  const place = placeFor(yAxis.high - yAxis.low, 4);
  const holder = caption(card, {
    h3: "readings and prediction",
    ".note": "dots are readings",
    ".value": toPlace(measured.at(-1), place),
    ".interval": `predicted ${toPlace(predicted.at(-1), place)}`,
    ".unit": "",
  });
  const width = holder.clientWidth;
  const label = "The readings and their prediction over time";
  const plot = chart(holder, width, timeAxis(time, width / 55), yAxis, label);
  plot.marks(change);
  plot.dots("readings", time, measured);
  plot.line("prediction", time, predicted);
}

// The points are too far apart to trace a fast signal, so they also stand against each other.
function showAgreement(card, { measured, predicted }) {
  const both = valueAxis([...measured, ...predicted], 5, "measured");
  const place = placeFor(both.high - both.low, 4);
  const [last, expected] = [measured.at(-1), predicted.at(-1)];
  const error = last == null || expected == null ? null : last - expected;
  const holder = caption(card, {
    h3: "measured against predicted",
    ".note": "",
    ".value": toPlace(error, place),
    ".interval": "latest error",
    ".unit": "",
  });
  const label = "Measured against predicted; a good fit lies on the diagonal";
  const plot = chart(holder, holder.clientWidth, { ...both, title: "predicted" }, both, label);
  plot.line("axis diagonal", [both.low, both.high], [both.low, both.high]);
  plot.dots("measured", predicted, measured);
  plot.dots("latest", predicted.slice(-1), measured.slice(-1));
}

const NO_FORECAST = { code: "no_forecast", text: "The model failed when asked for its forecast." };

// `device` is null if none is chosen.
export function showDevice(device) {
  byId("detail").hidden = !device?.found;
  byId("nothing").hidden = Boolean(device?.found);
  if (!device?.found) {
    const absent = "This device is not in memory. It appears here with its next sample.";
    return write(byId("nothing"), device ? absent : "Waiting for the first device.");
  }
  write(byId("parent"), device.device && `${device.stream} / `);
  write(byId("name"), device.device || device.stream);
  showStatus(byId("status"), device.status);
  showFit(byId("fit"), device.fit);
  showNotes(byId("notes"), device.forecasts ? device.notes : [...device.notes, NO_FORECAST]);
  const facts = [
    device.kind !== device.stream && device.kind,
    counted(device.samples, "sample"),
    counted(device.changes, "change"),
    device.age != null && `last sample ${duration(device.age)} ago`,
    device.frozen && "frozen",
  ];
  const unbroken = facts.filter(Boolean).map((fact) => fact.replaceAll(" ", "\u00a0"));
  write(byId("facts"), unbroken.join(" · "));
  const known = (column) => column?.some((each) => each != null);
  byId("truth-key").hidden = !device.quantities.some(({ truth }) => known(truth));
  const forecasts = device.forecasts ?? [];
  byId("goal-key").hidden = !forecasts.some(({ path }) => path?.goal != null);
  byId("expected-key").hidden = !forecasts.some(({ path, wait }) => path && wait.value);
  const truthOf = ({ name }) => device.quantities.find((each) => each.name === name)?.truth?.at(-1);
  const others = device.quantities.filter(({ name }) => !forecasts.some((f) => f.name === name));
  const cards = [
    ...forecasts.map((each) => (card) => showForecast(card, each, truthOf(each))),
    ...others.map((each) => (card) => showQuantity(card, device, each)),
  ];
  if (known(device.measured) && known(device.predicted)) {
    cards.push((card) => showReadings(card, device), (card) => showAgreement(card, device));
  }
  byId("plots").dataset.cards = cards.length;
  // Every card is placed before any is drawn, since their number can change their width.
  fill(byId("plots"), cards, newCard, () => {});
  fill(byId("plots"), cards, newCard, (card, show) => show(card));
}
