// The options that correct how a file is read.

import { field, h, select } from "../common/dom.js";

const OF_RATINGS = ["ratings"];
const STORED = ["ratings", "counts", "series"];
const OF_ANY_FILE = ["any", ...STORED];

// Each is typed, perhaps after an example, or chosen from a list. Scenarios and tapes are read where they are used.
const READER_OPTIONS = [
  { name: "where", title: "Keep only rows", kinds: OF_ANY_FILE, example: "Agency:S&P" },
  { name: "ignore", title: "Leave out a column", kinds: OF_ANY_FILE },
  { name: "date_format", title: "Dates", kinds: STORED, example: "DD/MM/YYYY" },
  { name: "period", title: "Counts' period", kinds: ["counts"], example: "2008, or month" },
  { name: "obligor", title: "Obligor column", kinds: OF_RATINGS },
  { name: "date", title: "Date column", kinds: OF_RATINGS },
  { name: "rating", title: "Rating column", kinds: OF_RATINGS },
  { name: "columns", title: "Other column", kinds: ["ratings", "counts"], example: "count:Firms" },
  { name: "time", title: "Date column", kinds: ["series"] },
  { name: "value", title: "Only this column", kinds: ["series"], example: "Close" },
  { name: "sheet", title: "Sheet", kinds: OF_ANY_FILE },
  { name: "encoding", title: "Encoding", kinds: OF_ANY_FILE, example: "cp1250" },
  {
    name: "decimal",
    title: "Decimal mark",
    kinds: ["counts", "series"],
    choices: [["", "detect it"], "point", "comma"],
  },
  {
    name: "missing",
    title: "An absent obligor",
    kinds: OF_RATINGS,
    choices: [
      ["", "keeps its rating"],
      ["withdrawn", "is withdrawn"],
    ],
  },
  {
    name: "invalid",
    title: "Bad rows",
    kinds: ["ratings", "series"],
    choices: [
      ["", "refuse the file"],
      ["skip", "are skipped"],
    ],
  },
];

/** A folded section of options. `showFor(kind)` shows those that suit a kind of file, and `valuesFor` gives them. */
export function readerOptions(onchange) {
  const options = READER_OPTIONS.map((option) => {
    const control = optionControl(option);
    return { ...option, control, label: field(`${option.title} (${option.name})`, control) };
  });
  const labels = options.map(({ label }) => label);
  const element = h("details", { onchange }, h("summary", "Options for reading it"), h(".fields", labels));

  function showFor(kind) {
    for (const { label, kinds } of options) label.hidden = !kinds.includes(kind);
    element.hidden = labels.every((label) => label.hidden);
  }

  function valuesFor(kind) {
    const suitable = options.filter(({ kinds }) => kinds.includes(kind));
    return Object.fromEntries(suitable.map(({ name, control }) => [name, control.value.trim()]));
  }

  return { element, showFor, valuesFor };
}

function optionControl({ example, choices }) {
  if (choices) return select(choices, "");
  return h("input", { placeholder: example && `e.g. ${example}`, maxlength: 200 });
}
