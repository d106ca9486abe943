// The step for ratings and counts: choose their portfolio and its scale, and load them.

import { getPages, itemsOf, portfolioPath, send } from "../common/api.js";
import { field, fill, h, note } from "../common/dom.js";
import { ID_ATTRIBUTES, idFromFile } from "../common/files.js";
import { address, setting } from "../common/route.js";
import { warningList } from "../common/warnings.js";
import { describeTally } from "./uploads.js";

const SCALE_CHOICES = [
  [
    "notched",
    "Keep the notches.",
    "There are 22 grades, so BBB+ and BBB- each have a PD, and a move between them is a downgrade. " +
      "Each grade has fewer obligors to learn from, and a fit takes longer.",
  ],
  [
    "letter",
    "Fold them into letters.",
    "There are 8 grades, so BBB+ and BBB- share the PD of BBB, and a move between them is not seen.",
  ],
];

/** The step for a file of ratings or counts. `onChange` asks for a new preview. */
export function ratingsStep(firstFile, onChange) {
  const firstId = setting("portfolio") || idFromFile(firstFile);
  const idInput = h("input", { ...ID_ATTRIBUTES, value: firstId, list: "portfolios", oninput: noticeTarget });
  const scaleInput = h("input", { required: true, value: "letter", list: "scales", onchange: onChange });
  const scaleField = field("Scale: letter, notched, or A,B,C,D", scaleInput);
  const portfolioList = h("datalist", { id: "portfolios" });
  const notches = notchOffer(chooseScale);
  const targetNote = h(".stack");
  const element = h(
    "fieldset.stack",
    h(".row", field("Portfolio", idInput), scaleField),
    portfolioList,
    h("datalist", { id: "scales" }, suggestions(SCALE_CHOICES.map(([name]) => name))),
    notches,
    targetNote,
  );
  let portfolios = [];
  let target;

  function namedPortfolio() {
    return portfolios.find((portfolio) => portfolio.id === idInput.value);
  }

  /** A file is read on the scale of a portfolio that exists. Any other name changes nothing in the preview. */
  function noticeTarget() {
    if (namedPortfolio()?.id !== target?.id) onChange();
  }

  function chooseScale(name) {
    scaleInput.value = name;
    onChange();
  }

  async function query() {
    portfolios = itemsOf(await getPages("/portfolios"));
    fill(portfolioList, suggestions(portfolios.map(({ id }) => id)));
    target = namedPortfolio();
    return target ? { portfolio: target.id } : { scale: scaleInput.value };
  }

  function show(preview) {
    const hasNotches = Boolean(preview?.has_notches);
    scaleField.hidden = Boolean(target);
    scaleInput.disabled = Boolean(target);
    notches.hidden = !hasNotches || Boolean(target);
    for (const radio of notches.querySelectorAll("input")) radio.checked = radio.value === scaleInput.value;
    fill(targetNote, target && existsNote(target, hasNotches));
  }

  async function submit(file, options, preview) {
    const id = idInput.value;
    const path = portfolioPath(id);
    const isNew = !target;
    if (isNew) target = await send("POST", "/portfolios", { id, scale: preview.scale, period: preview.period });
    // An upload takes one period, such as 2008. A length, such as month, belongs to the portfolio.
    const period = /\d/.test(options.period) ? options.period : null;
    const route = preview.kind === "counts" ? "counts" : "events";
    const models = isNew ? [] : itemsOf(await getPages(`${path}/models`));
    const batch = await send("POST", `${path}/${route}`, file, { ...options, period }).catch((problem) => {
      if (isNew) {
        show(preview);
        fill(targetNote, note(`The portfolio ${id} was created, and stays. Load it again to send the file there.`));
      }
      throw problem;
    });
    if (models.length === 0) {
      location.hash = address(["calibrate", id]);
      return null;
    }
    const overviewLink = h("a", { href: "#/" }, "See the overview.");
    return [
      h("p", `Loaded ${file.name} into ${id}: ${describeTally(batch)}. Its models reflect them. `, overviewLink),
      warningList(batch.warnings),
    ];
  }

  return { element, query, show, button: "Load it", submit };
}

function suggestions(values) {
  return values.map((value) => h("option", { value }));
}

function notchOffer(onChoice) {
  const choices = SCALE_CHOICES.map(([name, title, meaning]) => {
    const radio = h("input", { type: "radio", name: "notches", value: name, onchange: () => onChoice(name) });
    return h("label.choice", radio, h("span", h("strong", title), " ", meaning));
  });
  const question = "These ratings have notches, such as BBB+ or Ba1. A portfolio's scale cannot be changed later.";
  return h(
    ".note.good.stack",
    { role: "radiogroup", "aria-label": "Notches", hidden: true },
    h("p", question),
    choices,
  );
}

function existsNote({ id, scale }, hasNotches) {
  const folding = " Its scale folds the file's notches into letters. To keep them, name a new portfolio.";
  return note(
    `The portfolio ${id} exists, so these rows are added to it. They correct any that it has for the same dates.`,
    hasNotches && scale === "letter" && folding,
  );
}
