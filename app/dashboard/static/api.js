// Calls to the service's public API.

const MOST_KEPT = 300;
const kept = new Map();

export class Problem extends Error {
  constructor(status, { code, detail, errors }) {
    super(detail);
    Object.assign(this, { status, code, errors: errors ?? [] });
  }

  /** The service or its database is away, and the same request may work later. */
  get passing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

/** The key lasts as long as the tab. */
export const key = {
  get: () => sessionStorage.getItem("key"),
  set(value) {
    kept.clear();
    value ? sessionStorage.setItem("key", value) : sessionStorage.removeItem("key");
  },
};

export const modelPath = ({ portfolio, model }) => `/portfolios/${encodeURIComponent(portfolio)}${model ? `/models/${encodeURIComponent(model)}` : ""}`;
export const search = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== "")).toString();

async function call(method, url, headers, body) {
  const authorization = key.get() ? { Authorization: `Bearer ${key.get()}` } : {};
  let response, answer;
  try {
    response = await fetch(url, { method, body, cache: "no-store", headers: { Accept: "application/json", ...authorization, ...headers } });
    if (response.status !== 304) answer = await response.json();
  } catch {
    throw new Problem(response && !response.ok ? response.status : 0, { code: "unreachable", detail: "the service does not answer" });
  }
  if (response.ok || response.status === 304) return { answer, etag: response.headers.get("ETag") };
  const problem = new Problem(response.status, answer);
  if (problem.status === 401) dispatchEvent(new CustomEvent("keyneeded", { detail: problem }));
  throw problem;
}

/** While an answer is unchanged, the very same object comes back. */
export async function get(path, query = {}) {
  const url = `/v1${path}?${search(query)}`;
  const before = kept.get(url);
  const now = await call("GET", url, before ? { "If-None-Match": before.etag } : {});
  kept.delete(url);
  kept.set(url, now.answer ? now : before);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  return now.answer ?? before.answer;
}

export async function pages(path, query = {}) {
  const found = [await get(path, { limit: 10000, ...query })];
  while (found.at(-1).next_cursor) found.push(await get(path, { limit: 10000, ...query, cursor: found.at(-1).next_cursor }));
  return found;
}

export const itemsOf = (found) => found.flatMap((page) => page.items);

/** `body` is a file, or else it is sent as JSON. */
export async function send(method, path, body, query = {}) {
  const isFile = body instanceof Blob;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  return (await call(method, `/v1${path}?${search(query)}`, headers, isFile ? body : JSON.stringify(body))).answer;
}
