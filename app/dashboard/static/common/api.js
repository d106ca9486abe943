// Calls to the service's public API.

const MAX_CACHED_ANSWERS = 300;
const PAGE_SIZE = 10000;
const UNREACHABLE = 0;
const TRANSIENT_STATUSES = [UNREACHABLE, 429, 502, 503, 504];

/** The last `{ answer, etag }` of each URL, the least recently used first. */
const answerCache = new Map();
/** The answers that are on their way, by URL. Panels that want the same one share a request. */
const pendingAnswers = new Map();

/** An error that the service answered with, or its failure to answer. */
export class Problem extends Error {
  constructor(status, { code, detail, errors }) {
    super(detail);
    this.status = status;
    this.code = code;
    this.errors = errors ?? [];
  }

  /** The service or its database is away, and the same request may work later. */
  get isTransient() {
    return TRANSIENT_STATUSES.includes(this.status);
  }
}

/** The user's API key, which lasts as long as the tab. */
export const apiKey = {
  get: () => sessionStorage.getItem("key"),
  set(value) {
    answerCache.clear();
    pendingAnswers.clear();
    if (value) sessionStorage.setItem("key", value);
    else sessionStorage.removeItem("key");
  },
};

/** The path of a portfolio, below /v1. */
export function portfolioPath(portfolio) {
  return `/portfolios/${encodeURIComponent(portfolio)}`;
}

/** The path of a model, below /v1. Views pass such a pair of ids around as `modelRef`. */
export function modelPath({ portfolio, model }) {
  return `${portfolioPath(portfolio)}/models/${encodeURIComponent(model)}`;
}

/** The query string of an object, without its empty values. A list is joined by commas, and a Set repeats its name. */
export function queryString(query) {
  const entries = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const pairs = entries.flatMap(([name, value]) =>
    (value instanceof Set ? [...value] : [value]).map((each) => [name, each]),
  );
  return new URLSearchParams(pairs).toString();
}

/** The answer to a GET. While it is unchanged the very same object comes back, so callers compare by identity. */
export function get(path, query = {}) {
  const url = `v1${path}?${queryString(query)}`;
  if (!pendingAnswers.has(url))
    pendingAnswers.set(
      url,
      revalidate(url).finally(() => pendingAnswers.delete(url)),
    );
  return pendingAnswers.get(url);
}

async function revalidate(url) {
  const cached = answerCache.get(url);
  const headers = cached ? { "If-None-Match": cached.etag } : {};
  const fetched = await request(url, { method: "GET", headers });
  const latest = fetched.answer ? fetched : cached;
  remember(url, latest);
  return latest.answer;
}

/** Every page of a list. */
export async function getPages(path, query = {}) {
  const pages = [];
  let cursor = null;
  do {
    const page = await get(path, { limit: PAGE_SIZE, ...query, cursor });
    pages.push(page);
    cursor = page.next_cursor;
  } while (cursor);
  return pages;
}

/** The items of some pages, as one list. */
export function itemsOf(pages) {
  return pages.flatMap((page) => page.items);
}

/** The answer to a request with a body. A file or a form is sent as it is, and anything else as JSON. */
export async function send(method, path, body, query = {}) {
  if (body instanceof FormData) return (await request(`v1${path}?${queryString(query)}`, { method, body })).answer;
  const isFile = body instanceof Blob;
  const { answer } = await request(`v1${path}?${queryString(query)}`, {
    method,
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
  });
  pendingAnswers.clear(); // They may be from before this write.
  return answer;
}

/** The answer to a GET that is a document, such as a workbook, as a blob. */
export async function getBlob(path, query = {}) {
  const url = `v1${path}?${queryString(query)}`;
  const { answer } = await request(url, { method: "GET", headers: { Accept: "*/*" }, isBlob: true });
  return answer;
}

/**
 * A function that POSTs a question which stores nothing, for a panel. A POST has no ETag, so it is sent again only when
 * the question differs, or one of the answers or files in `dependsOn` is no longer the same object.
 */
export function repeatedPost(path) {
  let last = null;
  return (body, query, dependsOn) => {
    const question = [JSON.stringify([body, query]), body instanceof Blob && body, ...dependsOn];
    if (areSame(last?.question, question)) return last.answer;
    const answer = send("POST", path, body, query);
    answer.catch((problem) => {
      if (problem.isTransient) last = null;
    });
    last = { question, answer };
    return answer;
  };
}

/** Whether a list, which may be missing, holds the very same things as another. */
export function areSame(first, second) {
  return first?.length === second.length && second.every((value, index) => value === first[index]);
}

function remember(url, entry) {
  answerCache.delete(url); // A Map keeps the order of insertion, so this moves the entry to the end.
  answerCache.set(url, entry);
  if (answerCache.size > MAX_CACHED_ANSWERS) {
    const [oldestUrl] = answerCache.keys();
    answerCache.delete(oldestUrl);
  }
}

/** A response's `{ answer, etag }`, with no answer after a 304. Any failure is thrown as a Problem. */
async function request(url, { method, headers, body, isBlob = false }) {
  const authorization = apiKey.get() ? { Authorization: `Bearer ${apiKey.get()}` } : {};
  const allHeaders = { Accept: "application/json", ...authorization, ...headers };
  let response;
  let answer;
  try {
    response = await fetch(url, { method, body, cache: "no-store", headers: allHeaders });
    if (isBlob && response.ok) answer = await response.blob();
    else if (response.status !== 304) answer = await response.json();
  } catch {
    const status = response && !response.ok ? response.status : UNREACHABLE;
    throw new Problem(status, { code: "unreachable", detail: "the service does not answer" });
  }
  if (response.ok || response.status === 304) return { answer, etag: response.headers.get("ETag") };
  const problem = new Problem(response.status, answer);
  if (problem.status === 401) dispatchEvent(new CustomEvent("keyneeded", { detail: problem }));
  throw problem;
}
