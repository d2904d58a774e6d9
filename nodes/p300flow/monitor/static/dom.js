// Everything from the server goes into the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Leaves unchanged text alone, so that a screen reader does not repeat it.
export function say(target, text) {
  const node = typeof target === "string" ? byId(target) : target;
  if (node.textContent !== text) node.textContent = text;
}

export const fileName = (path) => path.split(/[\\/]/).at(-1);

const filledFrom = new Map();

// Makes an element's children again only when `content` has changed, so that clicks, focus and selections survive.
export function fill(id, content, makeChildren) {
  const key = JSON.stringify(content);
  if (filledFrom.get(id) === key) return false;
  filledFrom.set(id, key);
  byId(id).replaceChildren(...makeChildren());
  return true;
}
