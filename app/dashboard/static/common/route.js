// The address says which view is shown and how it is set: #/models/portfolio/model/tab?as_of=…

import { queryString } from "./api.js";
import { refreshPanels } from "./panel.js";

/** The page's address: the `parts` of its path, and the `settings` in its query. */
export function currentAddress() {
  const [path, query] = location.hash.slice(1).split("?");
  return { parts: path.split("/").filter(Boolean), settings: Object.fromEntries(new URLSearchParams(query)) };
}

/** The address of a view, for a link. */
export function address(parts, settings = {}) {
  const path = `#/${parts.join("/")}`;
  const query = queryString(settings);
  return query ? `${path}?${query}` : path;
}

/** The value of one of this view's settings. */
export function setting(name, fallback = "") {
  return currentAddress().settings[name] ?? fallback;
}

/**
 * Change some settings of this view without building it anew, so that the focus stays where it is.
 * With `replace`, the change adds no step to the browser's history.
 */
export function changeSettings(changes, { replace = false } = {}) {
  const { parts, settings } = currentAddress();
  const changed = address(parts, { ...settings, ...changes });
  if (replace) history.replaceState(null, "", changed);
  else history.pushState(null, "", changed);
  refreshPanels({ byUser: true });
}

/** The attributes of a control that shows and changes one setting. */
export function bindSetting(name, fallback) {
  return {
    value: setting(name, fallback),
    onchange({ target }) {
      if (target.reportValidity()) changeSettings({ [name]: target.value });
    },
  };
}

/** The attributes of an input that shows and changes a setting which is a date. */
export function bindDate(name, fallback) {
  return {
    type: "date",
    min: "1900-01-01",
    max: "2199-12-31",
    value: setting(name, fallback),
    onchange({ target }) {
      // A year is typed one digit at a time, so an invalid date is passed over in silence.
      if (target.validity.valid) changeSettings({ [name]: target.value });
    },
  };
}
