// The address says which view is shown and how it is set: #/portfolio/model/tab?as_of=…

import { search } from "./api.js";
import { refresh } from "./panel.js";

export function current() {
  const [path, query] = location.hash.slice(1).split("?");
  return { parts: path.split("/").filter(Boolean), query: Object.fromEntries(new URLSearchParams(query)) };
}

export const address = (parts, query = {}) => `#/${parts.join("/")}${search(query) && `?${search(query)}`}`;
export const setting = (name, usual = "") => current().query[name] ?? usual;

/** Change some settings of this view without building it anew, so that the focus stays where it is. */
export function set(changes, remember = true) {
  const { parts, query } = current();
  history[remember ? "pushState" : "replaceState"](null, "", address(parts, { ...query, ...changes }));
  refresh(true);
}

/** The attributes of a control that shows and changes one setting. */
export const bound = (name, usual) => ({
  value: setting(name, usual),
  onchange: ({ target }) => target.reportValidity() && set({ [name]: target.value }),
});
