"""Find the column that plays each role."""

from collections.abc import Collection, Mapping

import polars as pl

from app.core.errors import Invalid
from app.intake.table import ROW, Column, Faults, Table, key

_PARTIES = ("obligor", "issuer", "customer", "counterparty", "borrower", "entity", "company", "firm", "client")
_JAPANESE_PARTIES = ("発行体", "発行者", "債務者", "企業", "会社", "銘柄", "取引先", "顧客")
_GRADES = (
    "rating, grade, credit rating, rating grade, issuer rating, internal rating,"
    " 格付, 格付け, 信用格付, 発行体格付, 長期格付, 内部格付, 社内格付, 行内格付, 債務者格付"
)
_COUNTING = (
    "number of, number, no of, n, num, total, sum of, count of,"
    " anzahl, nombre de, nombre d, número de, numero di, aantal"
)


def _numbers_of(*things: str) -> str:
    """Return the names of a column that counts these things."""
    return ", ".join(f"{words} {thing}" for words in _COUNTING.split(",") for thing in things)


_ENGLISH_OBLIGORS = ("obligors", "issuers", "firms", "companies", "borrowers", "customers", "loans")
_FOREIGN_OBLIGORS = (
    "schuldner",
    "kreditnehmer",
    "kunden",
    "emittenten",
    "émetteurs",
    "emprunteurs",
    "clients",
    "deudores",
    "clientes",
    "debitori",
)
_FOREIGN_DEFAULTS = ("ausfälle", "défauts", "défaillances", "impagos", "incumplimientos")
# Each role has its usual names, and after each bar vaguer ones, which count only where no earlier one is there.
_NAMES = {
    "obligor": ", ".join(
        [f"{party} {end}" for party in _PARTIES for end in ("", "id", "name", "number", "no", "code")]
        + [f"{party}{end}" for party in _JAPANESE_PARTIES for end in ("", "名", "ID", "コード", "番号")]
    )
    + " | id, name, country, sovereign, lei, gvkey, ticker, row labels, コード, 証券コード, 名称, 国名"
    " | kunde, kundennummer, kunden nr, kunden id, schuldner, kreditnehmer, emittent, unternehmen, firma, émetteur,"
    " emetteur, emprunteur, contrepartie, entreprise, société, cliente, emisor, deudor, empresa, emittente, debitore,"
    " controparte, klant, debiteur, klient, debtor, debtor id",
    "date": "date, rating date, rating action date, action date, effective date, event date, as of, as of date,"
    " snapshot date, reporting date, 日付, 年月日, 格付日, 格付け日, 基準日, 基準年月日, 発表日, 公表日"
    " | time, timestamp, datetime, day, datadate, snapshot, period, year, quarter, month, 日時, 年月, 基準年月",
    "rating": f"{_GRADES}, new rating"
    " | to rating, long term rating, lt rating, rating symbol, current rating, curr rtg",
    "agency": "agency, rating agency, agency name, rating agency name, 格付機関, 格付け機関, 格付会社",
    "series": "ticker, symbol, series id",
    "period": "period, date, year, quarter, month, 期間, 年月, 日付, 年 | time, as of, as of date",
    "from": "from, from rating, from grade, rating from, grade from, 遷移前, 期初格付",
    "to": "to, to rating, to grade, rating to, grade to, 遷移後, 期末格付",
    "count": "count, counts, transitions, 件数 | n, number, obligors, issuers, firms, 社数 | anzahl, nombre, número",
    "grade": f"{_GRADES}, current rating, current grade",
    "obligors": "obligors, issuers, firms, loans, number of obligors, number of issuers, 社数, 発行体数, 債務者数"
    " | no of obligors, no of issuers, n obligors, num obligors, total obligors, obligor count, number of borrowers"
    f" | {', '.join(_FOREIGN_OBLIGORS)}, borrowers, customers"
    f" | {_numbers_of(*_ENGLISH_OBLIGORS, *_FOREIGN_OBLIGORS)}",
    "defaults": "defaults, defaulted, number of defaults, デフォルト数, デフォルト件数, 倒産件数"
    " | no of defaults, n defaults, num defaults, total defaults, default count"
    f" | {', '.join(_FOREIGN_DEFAULTS)} | {_numbers_of('defaults', 'defaulted', *_FOREIGN_DEFAULTS)}",
    "time": "time, date, timestamp, datetime, observation date, trade date, 日付, 年月日, 日時, データ日付"
    " | day, dates | datum, fecha, data, dato, month, period, quarter, monat, mois | time period",
    "clock": "time, 時刻, 時間",
    "value": "value, close, level, price, last, closing price, close price, last price, close last, px last, 終値"
    " | adj close, 値 | schlusskurs, schluss, kurs, wert, clôture, dernier, valeur, cierre, último, valor, chiusura"
    " | obs value",
    "loan": "loan, loan id, facility, facility id, account, account id, contract id, exposure id | id",
    "exposure": "exposure, ead, exposure at default, 残高, エクスポージャー | balance, outstanding, amount",
    "lgd": "lgd, loss given default",
    "maturity": "maturity, maturity years, years to maturity, remaining years, 残存年数",
    "discount_rate": "discount rate, eir, effective interest rate, 割引率",
    "amortisation": "amortisation, amortization",
    "original_grade": "original grade, original rating, origination grade, origination rating, initial rating",
    "original_pd": "original pd, origination pd, initial pd",
    "days_past_due": "days past due, dpd, 延滞日数",
    "stage": "stage",
    "pd": "pd, one year pd, probability of default",
    "defaulted": "defaulted, default flag",
    "loan_status": "loan status | status",
    "original_term": "original term",
    "origination_date": "origination date",
    "reporting_date": "reporting date",
}
_TIERS = {role: [tier.split(",") for tier in names.split("|")] for role, names in _NAMES.items()}


def names_of(role: str) -> list[str]:
    return [name for tier in _TIERS.get(role, []) for name in tier if key(name)]


def candidates(table: Table, role: str, vague: bool = True) -> list[Column]:
    """Return the columns with a usual name of a role, or else, if `vague` allows it, those with a vaguer one."""
    if role in table.roles:
        return [table.columns[int(table.roles[role])]]
    for tier in _TIERS[role] if vague else _TIERS[role][:1]:
        if matches := [column for column in table.matching(tier) if key(column.name)]:
            return matches
    return []


def has(table: Table, role: str) -> bool:
    return bool(candidates(table, role))


def lists_obligors(table: Table) -> bool:
    """Return whether each row is of one obligor. Beside defaults, a column such as "Schuldner" counts them instead."""
    counting = candidates(table, "obligors") if has(table, "defaults") else []
    return any(column not in counting for column in candidates(table, "obligor"))


def pick(
    table: Table, roles: Mapping[str, str | None], option: str = "{role}=Column"
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return the rows with one column of text for each role, and the file's names for those columns.

    `roles` maps each role to the column that the user chose for it, if any, with `option`.
    """
    if not table.names:  # An empty JSON list.
        return pl.DataFrame(schema={ROW: pl.Int64, **dict.fromkeys(roles, pl.String)}), {role: role for role in roles}
    chosen = {role: table.named(name, role) for role, name in roles.items() if name}
    taken = {column.place for column in chosen.values()}
    columns = {role: chosen.get(role) or find(table, role, option, taken) for role in roles}
    for column in columns.values():
        if column.place in table.unusable:
            raise table.unusable[column.place]
    rows = table.frame.select(ROW, **{role: column.cell for role, column in columns.items()})
    faults = Faults()
    for role, column in columns.items():
        if rows[role].null_count():
            lacking = rows.filter(pl.col(role).is_null()).fill_null("")
            why = f'the field "{column.name}" is missing'
            faults.remove(lacking, pl.lit(True), column.name, role, why)
    faults.refuse()
    return rows, {role: column.name for role, column in columns.items()}


def find(table: Table, role: str, option: str, taken: Collection[str] = ()) -> Column:
    """Return the one column that could play a role, apart from those `taken`. `option` is how a user names it."""
    matches = [column for column in candidates(table, role) if column.place not in taken]
    option = option.format(role=role)
    if len(matches) > 1:
        both = " and ".join(f'"{column.name}"' for column in matches)
        raise Invalid("ambiguous_column", f"{both} could each be the {role}; choose one with {option}")
    if not matches:
        raise Invalid(
            "missing_column", f"no column holds the {role}; the columns are {table.listed()}. Name it with {option}"
        )
    return matches[0]
