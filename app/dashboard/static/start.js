// From a file to a portfolio: drop it, see how it was read, correct that, and load it.

import { Problem, itemsOf, modelPath, pages, send } from "./api.js";
import { card, field, fill, h, list, note, select, table } from "./dom.js";
import { counted } from "./format.js";
import { action, failure } from "./panel.js";
import { address, setting } from "./route.js";

export const ID = { required: true, pattern: "[A-Za-z0-9._\\-]{1,64}", title: "1 to 64 letters, digits, dots, dashes or underscores" };
export const idFrom = (file) => file.name.replace(/\..*/, "").replace(/[^\w-]+/g, "-").replace(/^-|-$/g, "").slice(0, 64) || "ratings";

// Each option of the reader: its title, and an example or its choices.
const OPTIONS = {
  where: ["Keep only rows", "Agency:S&P"],
  date_format: ["Dates", "DD/MM/YYYY"],
  period: ["Counts' period", "2008, or month"],
  obligor: ["Obligor column", ""],
  date: ["Date column", ""],
  rating: ["Rating column", ""],
  columns: ["Other column", "count:Firms"],
  sheet: ["Sheet", ""],
  encoding: ["Encoding", "cp1250"],
  decimal: ["Decimal mark", [["", "detect it"], "point", "comma"]],
  missing: ["An absent obligor", [["", "keeps its rating"], ["withdrawn", "is withdrawn"]]],
  invalid: ["Bad rows", [["", "refuse the file"], ["skip", "are skipped"]]],
};

export function start() {
  let [file, preview, turn] = [null, null, 0];
  const id = h("input", { ...ID, value: setting("portfolio") });
  const scale = h("input", { required: true, value: "letter", list: "scales" });
  const controls = Object.entries(OPTIONS).map(([name, [title, hint]]) => field(`${title} (${name})`, Array.isArray(hint) ? select(hint, "", { name }) : h("input", { name, placeholder: hint && `e.g. ${hint}` })));
  const options = h("details", h("summary", "Options for reading it"), h(".fields", controls));
  const [reading, outcome] = [h(".stack", { "aria-live": "polite" }), h("div")];
  const load = h("button.primary", { disabled: true }, "Load it");
  const given = () => Object.fromEntries(new FormData(form));
  const existing = async () => itemsOf(await pages("/portfolios")).find((each) => each.id === id.value);

  const read = async () => {
    const mine = ++turn;
    form.hidden = false;
    load.disabled = true;
    fill(reading, h("p.loading", `Reading ${file.name}…`));
    try {
      const portfolio = await existing();
      const found = await send("POST", "/files/preview", file, { ...given(), ...(portfolio ? { portfolio: portfolio.id } : { scale: scale.value }) });
      if (mine !== turn) return;
      preview = found;
      scale.disabled = Boolean(portfolio);
      if (found.problem) throw new Problem(422, found.problem);
      fill(reading, summary(found), portfolio && note(`The portfolio ${portfolio.id} exists, so these rows are added to it.`));
      load.disabled = false;
    } catch (problem) {
      if (mine === turn) fill(reading, failure(problem));
      options.open = true;
    }
  };
  const take = (chosen) => {
    if (!chosen) return;
    file = chosen;
    id.value ||= idFrom(file);
    read();
  };
  const store = async () => {
    const { period, ...rest } = given();
    const path = modelPath({ portfolio: id.value });
    if (!(await existing())) await send("POST", "/portfolios", { id: id.value, scale: preview.scale, period: preview.period });
    await send("POST", `${path}/${preview.period ? "counts" : "events"}`, file, { ...rest, period: /\d/.test(period) ? period : null });
    location.hash = itemsOf(await pages(`${path}/models`)).length ? "#/" : address(["calibrate", id.value]);
  };

  const input = h("input", { type: "file", onchange: () => take(input.files[0]) });
  const hover = (over) => (event) => (event.preventDefault(), zone.classList.toggle("over", over));
  const dropped = (event) => (hover(false)(event), take((input.files = event.dataTransfer.files)[0]));
  const zone = h("label.drop", { ondragover: hover(true), ondragleave: hover(false), ondrop: dropped }, h("strong", "Drop a file of ratings here"), input);
  const form = h("form", { hidden: true, onchange: read, onsubmit: action(outcome, store) }, card("2. Check how it was read",
    reading,
    h(".fields", field("Portfolio", id), field("Scale: letter, notched, or A,B,C,D", scale)),
    h("datalist", { id: "scales" }, ["letter", "notched"].map((value) => h("option", { value }))),
    options, h("p", load), outcome));
  pages("/portfolios").catch(() => {}); // So that a key is asked for now, and not once a file is chosen.
  return h(".narrow.stack",
    h("h1", "From a file to a forecast"),
    card("1. Choose a file", zone,
      h("p.soft", "CSV, Excel, JSON or Parquet, with the columns ", h("code", "obligor, date, rating"), " or ", h("code", "period, from, to, count"),
        ", under these or other usual names. Nothing is stored until you load it. To look around first, start the service with ", h("code", "--demo"), ".")),
    form);
}

function summary({ reading, holds, period, added, skipped, first_date, last_date, warnings, errors }) {
  const what = period ? `counts of ${holds} by ${period}` : "rating events";
  const form = [["Format", [reading.format, reading.compression, reading.sheet, reading.encoding, reading.separator && `separator ${JSON.stringify(reading.separator)}`].filter(Boolean).join(", ")]];
  const columns = Object.entries(reading.columns).map(([role, name]) => [`Column for ${role}`, name]);
  const others = (grade) => Object.keys(reading.grades).filter((text) => text !== grade && reading.grades[text] === grade).join(", ");
  const grades = [...new Set(Object.values(reading.grades))].map((grade) => (others(grade) ? `${grade} (${others(grade)})` : grade)).join("; ");
  const remarks = [...warnings.map((each) => each.message), ...errors.slice(0, 5).map((each) => `line ${each.row}: ${each.message}`)];
  return [
    h("p", h("strong", counted(added, "row")), ` of ${what}`, first_date && `, from ${first_date} to ${last_date}`, skipped > 0 && `; ${skipped.toLocaleString("en")} skipped`, "."),
    table("How the file was read", [["What"], ["Read as"]], [...form, ...columns, ["Dates", reading.date_format]].filter(([, text]) => text)),
    h("p.soft", `Grades: ${grades}`),
    remarks.length > 0 && h(".note", list(remarks)),
  ];
}
