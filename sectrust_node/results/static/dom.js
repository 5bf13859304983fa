// Strings enter the page only as text nodes and attribute values, so no name can become markup.

/** el("p.quiet", {title: "…"}, "text", child, …). A function among the attributes is a listener. */
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (typeof value === "function") node.addEventListener(name, value);
      else if (name === "style") Object.assign(node.style, value);
      else node.setAttribute(name, value);
    }
  }
  return fill(node, ...children);
}

function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** Calls `build` only when `key` has changed, so that polling costs nobody their focus or click. */
function whenChanged(build) {
  let last;
  return (key, ...args) => {
    const text = JSON.stringify(key);
    if (text !== last) build(...args);
    last = text;
  };
}

const byId = (id) => document.getElementById(id);
const card = (id, title, note, ...children) =>
  el("section", { id }, el("h2", title), note && el("p.quiet", note), children);
const kindOf = (group) => (group.malicious ? "malicious" : "honest");
const tag = (name, group) => el(`span.clip.tag.${kindOf(group)}`, { title: name }, name);
const link = (label, click) => el("button.link.clip", { click }, label);

function bar(label, share, text, kind) {
  const width = `${100 * Math.min(1, share ?? 0)}%`;
  return [el("span", label), el(kind ? `div.bar.${kind}` : "div.bar", el("i", { style: { width } })), el("b", text)];
}

const orDash = (format) => (value) => (value == null ? "–" : format(value));
const percent = orDash((share) => `${Math.round(100 * share)}%`);
const decimal = orDash((value) => value.toFixed(2));
const count = orDash((value) => value.toLocaleString("en-GB"));
const duration = orDash((s) => (s >= 1 ? `${+s.toFixed(1)} s` : `${+(1000 * s).toPrecision(2)} ms`));
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
