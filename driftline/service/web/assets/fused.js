// A card for each stream's fused estimate.

import { byId, element, fill, showFit, showNotes, showStatus, write } from "./dom.js";
import { counted, duration, reading } from "./format.js";

const spans = (...names) => names.map((name) => element("span", name));

function newCard() {
  const title = element("div", "title", element("h3"), ...spans("status", "status", "quiet"));
  return element("section", "card", title, element("ul", "quantities"), element("ul", "notes"));
}

function newQuantity() {
  const numbers = element("p", "reading", ...spans("value", "interval", "unit"));
  return element("li", "", element("p", "note"), numbers);
}

function showQuantity({ children: [label, numbers] }, [name, { value, low, high, unit }]) {
  const shown = reading(value, low, high);
  write(label, name);
  const texts = [shown.value, shown.interval, shown.place == null ? "" : (unit ?? "")];
  texts.forEach((text, i) => write(numbers.children[i], text));
}

export function showFused({ now, fused }) {
  byId("fused").hidden = !fused.length;
  fill(byId("fused"), fused, newCard, (card, { stream, seen, message }) => {
    const [title, quantities, notes] = card.children;
    const [name, status, fit, facts] = title.children;
    write(name, `${stream}, fused`);
    showStatus(status, message?.status ?? "failed");
    showFit(fit, message?.fit);
    const from = message ? `from ${counted(message.devices, "device")} · ` : "";
    write(facts, `${from}${duration(now - seen)} ago`);
    fill(quantities, Object.entries(message?.estimates ?? {}), newQuantity, showQuantity);
    showNotes(notes, message?.notes ?? []);
  });
}
