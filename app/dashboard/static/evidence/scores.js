// A backtest's scores beside the baselines', and its verdicts in words. Losses are told first.

import { h } from "../common/dom.js";
import { capitalise, NONE } from "../common/format.js";
import { table } from "../common/tables.js";

const BASELINES = {
  ttc: { title: "Long-run average", phrase: "the long-run average (ttc)" },
  trailing: { title: "Recent average", phrase: "the recent average (trailing)" },
};
const SCORES_NOTE =
  "Higher is better. The first scores are against the pooled matrix of the same fitting range. Those by year ahead " +
  "are against each grade's own past default rates, and have no test. A difference is beyond noise where p < 0.05.";
const joined = (texts) => new Intl.ListFormat("en-GB").format(texts);

/** The verdicts and the table of the model that a job holds under `label`. `subject` names it in a sentence. */
export function drawScores({ request, result }, label, { subject, about, isOwn }) {
  const baselines = Object.keys(BASELINES).filter((baseline) => baseline !== label);
  const measures = [...testedMeasures(result, label, request.period), ...measuresByYear(result, label)];
  const losses = [
    ...baselines.map((baseline) => sentence("lost to", baseline, measures, (test) => test.difference < 0)),
    lossToStaticPools(measures, label),
  ].filter(Boolean);
  const wins = baselines.map((baseline) => sentence("beat", baseline, measures, isClearWin)).filter(Boolean);
  const unbeaten = baselines.filter((baseline) => !measures.some(({ against }) => isClearWin(against(baseline))));
  const paragraph = ([verb, rest]) => h("p", h("strong", `${subject} ${verb} `), rest);
  return [
    losses.length > 0
      ? h(".note.bad.stack.tight", losses.map(paragraph))
      : h("p", h("strong", `${subject} lost to no baseline, on any score.`)),
    h(".stack.tight", wins.map(paragraph), unbeaten.length > 0 && h("p", leadWithinNoise(unbeaten))),
    scoreTable(measures, label, baselines, { about, isOwn }),
    h("p.soft", SCORES_NOTE),
  ];
}

function isClearWin(test) {
  return Boolean(test?.beyond_noise) && test.difference > 0;
}

function leadWithinNoise(baselines) {
  const phrases = baselines.map((baseline) => BASELINES[baseline].phrase);
  return `No score shows a lead beyond noise over ${phrases.join(" or ")}.`;
}

/** A measure has each model's `scoreOf(name)`, and `against(baseline)` gives the model's difference from that one. */
function testedMeasures(result, label, period) {
  const measures = [
    { key: "pd_r2", what: "the portfolio's one-year PD", unit: "R²", decimals: 2 },
    { key: "downgrade_r2", what: `next ${period}'s downgrades`, unit: "R²", decimals: 2 },
    { key: "log_score_gain", what: `all of next ${period}'s moves`, unit: "log score", decimals: 1 },
  ];
  const scored = measures.filter(({ key }) => result.models[label][key] != null);
  return scored.map((measure) => ({
    ...measure,
    scoreOf: (name) => result.models[name][measure.key],
    against: (baseline) => testOf(result.comparisons, label, baseline, measure.key),
  }));
}

function testOf(comparisons, label, baseline, key) {
  const pair = comparisons.find(({ first, second }) =>
    [label, baseline].every((each) => [first, second].includes(each)),
  );
  const test = pair[key];
  return test && { ...test, difference: pair.first === label ? test.difference : -test.difference };
}

function measuresByYear(result, label) {
  return (result.models[label].years_ahead ?? []).map(({ year }) => {
    const scoreOf = (name) => result.models[name].years_ahead.find((each) => each.year === year)?.log_score_gain;
    const against = (baseline) =>
      scoreOf(baseline) == null ? null : { difference: scoreOf(label) - scoreOf(baseline) };
    return { year, what: `PDs by grade, year ${year} ahead`, unit: "log score", decimals: 1, scoreOf, against };
  });
}

/** The verb and the rest of a sentence on the measures whose difference from a baseline `counts`, or null. */
function sentence(verb, baseline, measures, counts) {
  const found = measures.filter(({ against }) => against(baseline) && counts(against(baseline)));
  const tested = found
    .filter(({ year }) => !year)
    .map(({ what, against }) => `${what} (${certainty(against(baseline))})`);
  const years = found.filter(({ year }) => year);
  const parts = years.length > 0 ? [...tested, yearsPhrase(years)] : tested;
  return parts.length > 0 ? [`${verb} ${BASELINES[baseline].phrase}`, `on ${parts.join("; on ")}.`] : null;
}

function lossToStaticPools(measures, label) {
  const lost = measures.filter(({ year, scoreOf }) => year && scoreOf(label) < 0);
  return lost.length > 0 ? ["lost to each grade's own past default rates", `on ${yearsPhrase(lost)}.`] : null;
}

function yearsPhrase(measures) {
  const years = measures.map(({ year }) => `${year}`);
  return `PDs by grade in ${years.length > 1 ? "years" : "year"} ${joined(years)} ahead`;
}

function certainty({ beyond_noise: beyondNoise }) {
  if (beyondNoise == null) return "too few periods to test";
  return beyondNoise ? "beyond noise" : "within noise";
}

function scoreTable(measures, label, baselines, { about, isOwn }) {
  const titleOf = ({ what }) => capitalise(what);
  const decimalsByTitle = new Map(measures.map((measure) => [titleOf(measure), measure.decimals]));
  const score = (value, [title]) => (value == null ? NONE : signedScore(value, decimalsByTitle.get(title)));
  const columns = [
    ["Forecast"],
    [isOwn ? "These settings" : "Other settings", score],
    ...baselines.flatMap((baseline) => [
      [BASELINES[baseline].title, score],
      [`Against ${baseline}`, verdictCell],
    ]),
    ["Score"],
  ];
  const rows = measures.map((measure) => [
    titleOf(measure),
    measure.scoreOf(label),
    ...baselines.flatMap((baseline) => [measure.scoreOf(baseline), verdictText(measure.against(baseline))]),
    measure.unit,
  ]);
  const name = isOwn ? "Backtest scores" : "Backtest scores of other settings";
  return h(".stack.tight.long-names", table(name, columns, rows, { about }));
}

function signedScore(value, decimals) {
  const digits = Math.abs(value).toFixed(decimals);
  if (Number(digits) === 0) return digits;
  return `${value < 0 ? "−" : "+"}${digits}`;
}

function verdictText(test) {
  if (!test) return null;
  if (test.difference === 0) return "level";
  const direction = test.difference > 0 ? "better" : "worse";
  if (test.p_value == null) return direction;
  return `${direction}, ${test.p_value < 0.001 ? "p < 0.001" : `p = ${test.p_value.toFixed(3)}`}`;
}

function verdictCell(text) {
  if (text === null) return NONE;
  return text.startsWith("worse") ? h("span.red", text) : text;
}
