// From a file to a portfolio: drop it, see how it was read, correct that, and load it.

import { getPages, itemsOf, Problem, portfolioPath, send } from "../common/api.js";
import { card, field, fill, h, list, note, select } from "../common/dom.js";
import { dropZone, ID_ATTRIBUTES, idFromFile } from "../common/files.js";
import { counted } from "../common/format.js";
import { action, failureNote } from "../common/panel.js";
import { address, setting } from "../common/route.js";
import { table } from "../common/tables.js";

// Each option of the reader is typed, perhaps after an example, or chosen from a list.
const READER_OPTIONS = [
  { name: "where", title: "Keep only rows", example: "Agency:S&P" },
  { name: "ignore", title: "Leave out a column" },
  { name: "date_format", title: "Dates", example: "DD/MM/YYYY" },
  { name: "period", title: "Counts' period", example: "2008, or month" },
  { name: "obligor", title: "Obligor column" },
  { name: "date", title: "Date column" },
  { name: "rating", title: "Rating column" },
  { name: "columns", title: "Other column", example: "count:Firms" },
  { name: "sheet", title: "Sheet" },
  { name: "encoding", title: "Encoding", example: "cp1250" },
  { name: "decimal", title: "Decimal mark", choices: [["", "detect it"], "point", "comma"] },
  {
    name: "missing",
    title: "An absent obligor",
    choices: [
      ["", "keeps its rating"],
      ["withdrawn", "is withdrawn"],
    ],
  },
  {
    name: "invalid",
    title: "Bad rows",
    choices: [
      ["", "refuse the file"],
      ["skip", "are skipped"],
    ],
  },
];

/** The view that loads a file into a new or existing portfolio. */
export function startView() {
  const idInput = h("input", { ...ID_ATTRIBUTES, value: setting("portfolio") });
  const scaleInput = h("input", { required: true, value: "letter", list: "scales" });
  const scaleOptions = ["letter", "notched"].map((value) => h("option", { value }));
  const optionFields = h(".fields", READER_OPTIONS.map(optionField));
  const optionsSection = h("details", h("summary", "Options for reading it"), optionFields);
  const previewArea = h(".stack", { "aria-live": "polite" });
  const loadButton = h("button.primary", { disabled: true }, "Load it");
  const outcome = h("div");
  const form = h(
    "form",
    { hidden: true, onchange: showPreview, onsubmit: action(outcome, upload) },
    card(
      "2. Check how it was read",
      previewArea,
      h(".fields", field("Portfolio", idInput), field("Scale: letter, notched, or A,B,C,D", scaleInput)),
      h("datalist", { id: "scales" }, scaleOptions),
      optionsSection,
      h("p", loadButton),
      outcome,
    ),
  );
  let file = null;
  let preview = null;
  let latestRequest = 0;

  function readerOptions() {
    return Object.fromEntries(new FormData(form));
  }

  async function existingPortfolio() {
    const portfolios = itemsOf(await getPages("/portfolios"));
    return portfolios.find((portfolio) => portfolio.id === idInput.value);
  }

  function chooseFile([chosen]) {
    file = chosen;
    idInput.value ||= idFromFile(file);
    showPreview();
  }

  async function showPreview() {
    latestRequest += 1;
    const request = latestRequest;
    form.hidden = false;
    loadButton.disabled = true;
    fill(previewArea, h("p.loading", `Reading ${file.name}…`));
    try {
      const portfolio = await existingPortfolio();
      const scaleSource = portfolio ? { portfolio: portfolio.id } : { scale: scaleInput.value };
      const answer = await send("POST", "/files/preview", file, { ...readerOptions(), ...scaleSource });
      if (request !== latestRequest) return;
      preview = answer;
      scaleInput.disabled = Boolean(portfolio);
      if (preview.problem) throw new Problem(422, preview.problem);
      const existsNote = portfolio && note(`The portfolio ${portfolio.id} exists, so these rows are added to it.`);
      fill(previewArea, previewSummary(preview), existsNote);
      loadButton.disabled = false;
    } catch (problem) {
      if (request === latestRequest) fill(previewArea, failureNote(problem));
      optionsSection.open = true;
    }
  }

  async function upload() {
    const options = readerOptions();
    // An upload takes one period, such as 2008. A length, such as month, belongs to the portfolio.
    if (!/\d/.test(options.period)) options.period = null;
    const path = portfolioPath(idInput.value);
    if (!(await existingPortfolio())) {
      await send("POST", "/portfolios", { id: idInput.value, scale: preview.scale, period: preview.period });
    }
    const route = preview.period ? "counts" : "events";
    await send("POST", `${path}/${route}`, file, options);
    const models = itemsOf(await getPages(`${path}/models`));
    location.hash = models.length > 0 ? "#/" : address(["calibrate", idInput.value]);
  }

  getPages("/portfolios").catch(() => {}); // So that a key is asked for now, and not once a file is chosen.
  return h(
    ".narrow.stack",
    h("h1", "From a file to a forecast"),
    card("1. Choose a file", dropZone("Drop a file of ratings here", chooseFile), fileAdvice()),
    form,
  );
}

function optionField({ name, title, example, choices }) {
  const placeholder = example ? `e.g. ${example}` : "";
  const control = choices ? select(choices, "", { name }) : h("input", { name, placeholder });
  return field(`${title} (${name})`, control);
}

function fileAdvice() {
  return h(
    "p.soft",
    "CSV, Excel, JSON or Parquet, with the columns ",
    h("code", "obligor, date, rating"),
    " or ",
    h("code", "period, from, to, count"),
    ", under these or other usual names. Nothing is stored until you load it. ",
    "To look around first, start the service with ",
    h("code", "--demo"),
    ".",
  );
}

function previewSummary(preview) {
  const warnings = preview.warnings.map((warning) => warning.message);
  const errors = preview.errors.slice(0, 5).map((error) => `line ${error.row}: ${error.message}`);
  const remarks = [...warnings, ...errors];
  return [
    describeRows(preview),
    table("How the file was read", [["What"], ["Read as"]], readingRows(preview.reading)),
    h("p.soft", `Grades: ${describeGrades(preview.reading.grades)}`),
    remarks.length > 0 && h(".note", list(remarks)),
  ];
}

function describeRows({ holds, period, added, skipped, first_date: firstDate, last_date: lastDate }) {
  const content = period ? `counts of ${holds} by ${period}` : "rating events";
  return h(
    "p",
    h("strong", counted(added, "row")),
    ` of ${content}`,
    firstDate && `, from ${firstDate} to ${lastDate}`,
    skipped > 0 && `; ${skipped.toLocaleString("en")} skipped`,
    ".",
  );
}

function readingRows(reading) {
  const separator = reading.separator && `separator ${JSON.stringify(reading.separator)}`;
  const format = [reading.format, reading.compression, reading.sheet, reading.encoding, separator].filter(Boolean);
  const columns = Object.entries(reading.columns).map(([role, name]) => [`Column for ${role}`, name]);
  const rows = [["Format", format.join(", ")], ...columns, ["Dates", reading.date_format]];
  return rows.filter(([, text]) => text);
}

/** Each grade, with the file's other ratings that were read as it: "BBB (BBB+, BBB-); BB". */
function describeGrades(gradeByRating) {
  const ratings = Object.keys(gradeByRating);
  const grades = [...new Set(Object.values(gradeByRating))];
  const descriptions = grades.map((grade) => {
    const aliases = ratings.filter((rating) => rating !== grade && gradeByRating[rating] === grade).join(", ");
    return aliases ? `${grade} (${aliases})` : grade;
  });
  return descriptions.join("; ");
}
