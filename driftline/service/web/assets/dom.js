// Text reaches the document through textContent alone.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Unchanged text is left alone, so that it can be selected and is not read aloud again.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// One child for each item. Children are reused, so that focus and clicks survive a refresh.
export function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, i) => update(parent.children[i] ?? parent.appendChild(create()), item));
}

export const addressOf = ({ stream, device }) => `#${new URLSearchParams({ stream, device })}`;

export function showStatus(node, status) {
  node.dataset.status = status;
  write(node, status.replace("_", " "));
}

export function showFit(node, fit) {
  node.hidden = !fit;
  node.dataset.fit = fit ?? "";
  write(node, fit ? `${fit} fit` : "");
}

export function showNotes(list, notes) {
  const newNote = () => element("li", "card", element("code"), element("span"));
  fill(list, notes, newNote, ({ children }, { code, text }) => {
    write(children[0], code);
    write(children[1], text);
  });
}
