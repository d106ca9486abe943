"""Tell a square of balances from one of obligors. Each unit of money would count as one obligor's evidence."""

import re

import polars as pl

from app.intake.cells.currencies import currencies_in, names_currency
from app.intake.cells.units import amount_unit
from app.intake.cells.words import Meaning
from app.intake.table import Column, Table

_AMOUNTS = Meaning(
    "balance, balances, amount, amounts, ead, outstanding, notional, volume, volumes, by exposure, of exposure",
    "exposure weighted, value weighted, *saldo, salden, *betrag, betrage, *volumen, encours, montant, montants",
    "saldos, importe, importes, importo, importi, bedrag, *残高*, *金額*",
)
_NO_AMOUNT = Meaning(
    "number*, count, counts, no of, balance sheet, anzahl, nombre, numero, aantal, *件数*, *社数*, *先数*"
)
_EXPOSURE = Meaning("exposure, exposures")
_STATED_CURRENCY = re.compile(r"(?i)(?:\b(?:in|en) |[(\[]|^)(\S+?)(?:[)\]]|$)")
_FEW_FIGURES = 4
_MOST_OBLIGORS = 5e6


def stated_amounts(table: Table, corner: Column, cells: pl.Series) -> str | None:
    """Quote what says that a square holds amounts: its cells, its corner or a title. Return None if nothing does."""
    if marks := currencies_in(cells):
        return f'the cells have the currency "{marks[0]}"'
    titles = [" ".join(title) for title in table.titles]
    if any(map(_NO_AMOUNT.is_in, [corner.name, *titles])):
        return None
    if _AMOUNTS.is_in(corner.name) or _EXPOSURE.is_in(corner.name) or names_currency(corner.name):
        return f'the corner says "{corner.name[:80]}"'
    for title in titles:
        # A title may name a currency as the name of a book, so it must stand as a unit: "in EUR" or "EUR m".
        is_unit = amount_unit(title) or any(map(names_currency, _STATED_CURRENCY.findall(title[:200])))
        if _AMOUNTS.is_in(title) or (names_currency(title) and is_unit):
            return f'the title says "{title[:80]}"'
    return None


def suggested_amounts(values: pl.Series) -> str | None:
    """Say what makes whole numbers look like amounts, or return None if nothing does."""
    figures = values.filter(values > 0)
    if (figures > _MOST_OBLIGORS).any():
        return f"a cell holds over {_MOST_OBLIGORS:,.0f}"
    if len(figures) >= _FEW_FIGURES and (figures % 100 == 0).all():
        return "every figure is in round hundreds"
    return None
