// What was sent to the portfolios and the series, and how to undo it.

import { getPages, itemsOf, portfolioPath, send } from "../common/api.js";
import { field, fill, h, select } from "../common/dom.js";
import { capitalise, counted, timestamp, wholeNumber } from "../common/format.js";
import { action, panel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { table } from "../common/tables.js";

const ROWS_SHOWN = 100;
const NAMES_SHOWN = 5;
const ROW_NOUNS = { events: "rating", counts: "row", ticks: "value" };
const TITLES = ["Loaded into", "When", "By", "What"];

/** What became of a batch's rows: "1,200 added, 3 corrected". */
export function describeTally(batch) {
  const outcomes = ["added", "corrected", "unchanged", "skipped"].filter((outcome) => batch[outcome] > 0);
  return outcomes.map((outcome) => `${wholeNumber(batch[outcome])} ${outcome}`).join(", ") || "no rows";
}

/** The uploads, newest first, each with a button that asks whether to undo it. */
export function uploadList() {
  const question = h(".stack");
  /** The `{ owner, uploads }` of each owner's path. They are fetched again only after a write to that owner. */
  const histories = new Map();

  async function historyOf(owner) {
    if (histories.get(owner.path)?.owner.knownAt !== owner.knownAt) {
      const batches = itemsOf(await getPages(`${owner.path}/batches`));
      histories.set(owner.path, { owner, uploads: uploadsAmong(batches, owner) });
    }
    return histories.get(owner.path);
  }

  async function load() {
    return [setting("uploads"), ...(await Promise.all((await owners()).map(historyOf)))];
  }

  /** The uploads that brought the same file to other series, and still stand. */
  function siblingsOf({ kind, owner, content_hash: hash }) {
    if (kind !== "ticks") return [];
    const others = [...histories.values()].filter((history) => history.owner.path !== owner.path);
    return others.flatMap(({ uploads }) => uploads.filter((each) => each.content_hash === hash && !each.undoing));
  }

  function undoCell(upload) {
    if (upload.undoing) return h("span.soft", describeUndoing(upload));
    const label = `Undo upload ${upload.id} to ${upload.owner.title}`;
    const onclick = ({ currentTarget: opener }) => askToUndo(upload, siblingsOf(upload), question, opener);
    return h("button.link", { type: "button", "aria-label": label, onclick }, "Undo…");
  }

  function draw(chosenTitle, ...all) {
    if (all.every(({ uploads }) => uploads.length === 0)) return h("p.soft", "Nothing has been loaded yet.");
    const titles = all.map(({ owner }) => owner.title);
    const chosen = titles.includes(chosenTitle) ? all.filter(({ owner }) => owner.title === chosenTitle) : all;
    const uploads = chosen.flatMap((history) => history.uploads).sort((first, second) => second.id - first.id);
    const columns = [...TITLES.map((title) => [title]), ["Undo", undoCell]];
    const rows = uploads.slice(0, ROWS_SHOWN).map((upload) => [...uploadRow(upload), upload]);
    const loadDownload = () => [
      [...TITLES, "Undone"],
      ...uploads.map((upload) => [...uploadRow(upload), describeUndoing(upload)]),
    ];
    const ownerSelect = select([["", "any"], ...titles], chosenTitle, bindSetting("uploads"));
    return [
      titles.length > 1 && h(".fields", field("Only those to", ownerSelect)),
      uploads.length > ROWS_SHOWN && h("p.soft", `These are the latest ${ROWS_SHOWN}. The download has them all.`),
      h(".stack.long-names", table("Uploads", columns, rows, { loadDownload })),
    ];
  }

  return [question, panel(load, draw)];
}

/** Every portfolio and series. */
async function owners() {
  const [portfolios, series] = await Promise.all([getPages("/portfolios"), getPages("/series")]);
  const owner = (noun, path, { id, known_at: knownAt }) => ({ id, title: `${noun} ${id}`, noun, path, knownAt });
  return [
    ...itemsOf(portfolios).map((each) => owner("portfolio", portfolioPath(each.id), each)),
    ...itemsOf(series).map((each) => owner("series", `/series/${encodeURIComponent(each.id)}`, each)),
  ];
}

/** An undo is a batch too. It is shown as the `undoing` of its upload, and has no row of its own. */
function uploadsAmong(batches, owner) {
  const byId = new Map(batches.map((batch) => [batch.id, batch]));
  const uploads = batches.filter((batch) => batch.kind !== "undo");
  return uploads.map((batch) => ({ ...batch, owner, undoing: byId.get(batch.undone_by) }));
}

function uploadRow(upload) {
  return [upload.owner.title, timestamp(upload.created_at), upload.sent_by, describeUpload(upload)];
}

function describeUpload(upload) {
  if (upload.kind === "retraction") return "One row retracted";
  if (upload.kind === "through") return `Ratings declared complete through ${upload.through}`;
  return `${capitalise(ROW_NOUNS[upload.kind])}s: ${describeTally(upload)}`;
}

function describeUndoing({ undoing }) {
  return undoing ? `Undone ${timestamp(undoing.created_at)} by ${undoing.sent_by}` : "";
}

/** Say in the element `area` what an undo would do, and do it if the user agrees. */
function askToUndo(upload, siblings, area, opener) {
  const { owner } = upload;
  const subject = `the upload to ${owner.title} of ${timestamp(upload.created_at)}`;
  const outcome = h(".stack");

  function tell(element) {
    fill(area, element);
    element.focus();
  }

  async function undo() {
    const batch = await send("DELETE", `${owner.path}/batches/${upload.id}`);
    const extent = batch.through ? `It now runs through ${batch.through}.` : "It is now empty.";
    tell(
      h("p.note.good", { role: "status", tabindex: -1 }, `Undid ${subject}. ${extent} `, describeSiblings(siblings)),
    );
  }

  function keep() {
    fill(area);
    opener.focus();
  }

  const models = owner.noun === "portfolio" ? "Its models" : "Models that follow it";
  tell(
    h(
      ".note.stack",
      { role: "group", "aria-label": "Confirm the undo", tabindex: -1 },
      h("p", h("strong", `Undo ${subject}, by ${upload.sent_by}?`)),
      h("p", effectsOfUndo(upload), ` ${models} change their PDs at once, but are not fitted again.`),
      siblings.length > 0 && h("p", describeSiblings(siblings)),
      h(
        ".row",
        h("button.primary", { type: "button", onclick: action(outcome, undo) }, "Undo it"),
        h("button", { type: "button", onclick: keep }, "Keep it"),
      ),
      outcome,
    ),
  );
}

function describeSiblings(siblings) {
  const names = [...new Set(siblings.map(({ owner }) => owner.id))];
  if (names.length === 0) return null;
  const listed = names.length > NAMES_SHOWN ? [...names.slice(0, NAMES_SHOWN), "…"] : names;
  return `The same file also went into ${names.length} other series (${listed.join(", ")}). Each stays until it is undone too.`;
}

function effectsOfUndo({ kind, added, corrected, unchanged, through }) {
  if (kind === "retraction") return "The row that it retracted counts again.";
  const noun = ROW_NOUNS[kind];
  const effects = [
    added > 0 && `This removes the ${counted(added, noun)} that it added, except any that a later upload sent too.`,
    corrected > 0 && `This reverses its correction of ${counted(corrected, noun)}.`,
    unchanged > 0 &&
      `It repeated ${counted(unchanged, noun)}, which this removes unless another upload still holds them.`,
    through && `This takes back its statement that the ratings are complete through ${through}.`,
  ];
  return effects.filter(Boolean).join(" ") || "It changed no row when it was loaded.";
}
