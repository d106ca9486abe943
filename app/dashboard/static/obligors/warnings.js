// Which of the service's warnings this tab can leave out.

/** The codes to leave out beside some obligors: the list says that it is stale, and most grades have evidence. */
export function irrelevantWarnings({ evidence }, obligors) {
  const mayRestOnPrior = !evidence || obligors.some(({ grade }) => evidence[grade]?.from_prior);
  return mayRestOnPrior ? ["index_only"] : ["index_only", "row_from_prior"];
}
