// A model's outlook with that of a quarter before, and how fresh it is.

import { get, modelPath } from "./api.js";
import { h, note } from "./dom.js";
import { ago, monthsBefore } from "./format.js";

export async function outlooks(place, as_of) {
  const path = modelPath(place);
  const [now, portfolio] = await Promise.all([get(`${path}/outlook`, { as_of }), get(modelPath({ portfolio: place.portfolio }))]);
  const months = now.period === "year" ? 12 : 3;
  const then = monthsBefore(now.as_of, months);
  const known = monthsBefore(then, months) > portfolio.first_date;
  return [now, known ? await get(`${path}/outlook`, { as_of: then }).catch(() => null) : null];
}

export function freshness({ stale, ratings_through: through, as_of }) {
  const index = as_of > through ? `, and the index through ${as_of}` : "";
  return stale
    ? note(`Stale: the ratings end on ${through}, ${ago(through)}${index}. `, h("a", { href: "#/start" }, "Load newer ones"), ".")
    : h("p.soft", `It has seen ratings through ${through}${index}.`);
}
