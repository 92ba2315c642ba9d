// Builds elements and updates them in place. Data only ever becomes text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

const flatten = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...flatten(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Makes `parent` hold `children`, but keeps the nodes that it has, and so the focus and any selected text. */
export function show(parent, ...children) {
  const wanted = flatten(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const ids = new Set(wanted.map(idOf));
  for (const node of [...parent.childNodes]) if (idOf(node) && !ids.has(idOf(node))) node.remove();
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (present?.nodeName === node.nodeName && idOf(present) === idOf(node)) update(present, node);
    else parent.insertBefore(node, present ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// A node with a `data-id` is never reused for another, or a button could change its meaning under the focus.
const idOf = (node) => node.dataset?.id;

function update(present, node) {
  if (node instanceof Text) {
    if (present.data !== node.data) present.data = node.data;
    return;
  }
  for (const name of present.getAttributeNames()) if (!node.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of node.attributes)
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  show(present, [...node.childNodes]);
}
