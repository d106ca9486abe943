// Build elements. Text is only ever appended as text, so nothing that a user named can become markup.

/**
 * An element, from a tag with classes, optional attributes, and children: h("p.soft", { title: "…" }, "Text").
 * The tag is div unless one is given. Attributes named on… are listeners, and false and null ones are left out.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replace an element's children. Lists are flattened and blanks left out, so a child can be `condition && child`. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** A framed section, with a heading unless `title` is null. */
export function card(title, ...children) {
  return h("section.card", title && h("h2", title), children);
}

/** A control with its label. */
export function field(label, control) {
  return h("label", label, control);
}

/** A highlighted paragraph. */
export function note(...children) {
  return h("p.note", children);
}

/** A row of large figures, from pairs of a title and a text. Blanks are left out. */
export function headline(pairs) {
  const figures = pairs.filter(Boolean).map(([title, text]) => h("div", h("dt", title), h("dd", text)));
  return h("dl.figures", figures);
}

/** A bulleted list of texts. */
export function list(texts) {
  const items = texts.map((text) => h("li", text));
  return h("ul", items);
}

/** A drop-down list. Each choice is [value, text], or a value that is its own text. */
export function select(choices, selectedValue, attributes = {}) {
  const options = choices.map((choice) => {
    const [value, text] = Array.isArray(choice) ? choice : [choice, choice];
    return h("option", { value, selected: `${value}` === `${selectedValue}` }, text);
  });
  return h("select", attributes, options);
}
