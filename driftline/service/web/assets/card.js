// The card that holds one reading and its plot.

import { element, write } from "./dom.js";

export function newCard() {
  const title = element("div", "title", element("h3"), element("span", "note"));
  const parts = ["value", "interval", "unit"].map((name) => element("span", name));
  return element("figure", "card", title, element("p", "reading", ...parts), element("div", "plot"));
}

// Writes each text at its selector, and returns the holder of the plot.
export function caption(card, texts) {
  for (const [selector, text] of Object.entries(texts)) write(card.querySelector(selector), text);
  return card.querySelector(".plot");
}
