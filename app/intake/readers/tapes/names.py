"""What banks call the columns of a tape.

A name is compared without its unit, its currency, its small words and the order of the others, so `Remaining term` also
stands for `TERM_REMAINING_MTHS`. The plainest names of each role are in `cells.columns`.
"""

from functools import lru_cache
from typing import NamedTuple

from app.intake.cells.columns import names_of
from app.intake.cells.units import time_unit, words_beside_units
from app.intake.cells.words import ARREARS, Meaning, plain_words
from app.intake.table import key

_SMALL_WORDS = Meaning(
    "the, of, at, in, to, as, current, curr, total, de, del, della, di, du, la, le, l, en, al, der, des, zum, aktuell*",
    "actuel*, actual, amt, p, a, pa",
)
_SUBJECT = Meaning("loan, facility, contract, account, deal")
_BEHIND = Meaning(
    "behind, unpaid, missed, dlq, dq, uberziehung*, *saumig*, uberfaellig*, ueberfaellig*, *rueckstand*, vencid*",
    "morosidad, sconfin*, arretrat*, insolut*, opoznien*, zalegl*, delay*, arriere*, retraso*, te laat, po terminie",
    "po splatnosti, prodleni, forsen*, forfallna, restance*, gecikme*, kesedelm*, intarziere, *逾期*",
)
_TIME_LEFT = Meaning("remaining, left, rest, restants, restantes, residui")
_LOANS = ("loan", "facility", "account", "contract", "deal", "agreement", "credit", "exposure", "instrument")
_NAMES = {
    "loan": ", ".join(f"{loan} {end}" for loan in _LOANS for end in ("id", "number", "no", "nr", "ref", "reference"))
    + ", kreditnummer, kredit nr, kredit id, darlehensnummer, darlehen nr, vertragsnummer, vertrag nr, kontonummer"
    ", numero pret, no pret, id pret, numero contrat, id contrat, numero prestamo, id prestamo, numero contrato"
    ", id contrato, numero contratto, numero rapporto, leningnummer, contractnummer, 貸出番号, 契約番号"
    ", loan code, loan key, acct no, acct id, acct number",
    "exposure": "outstanding balance, outstanding amount, outstanding principal, principal balance, loan balance"
    ", principal, unpaid principal balance, upb, out prncp, gross carrying amount, carrying amount, drawn amount"
    ", drawn balance, book value, exposure amount, ead amount, gross exposure, saldo, restschuld, restsaldo, obligo"
    ", inanspruchnahme, buchwert, kreditsaldo, forderung, encours, capital restant du, crd, solde, exposition"
    ", saldo pendiente, saldo vivo, exposicion, esposizione, debito residuo, exposicao, saldo devedor, uitstaand saldo"
    ", ekspozycja, 貸出残高, exposure value, gross balance",
    "grade": "risk grade, risk rating, internal grade, credit grade, rating class, risk class, obligor rating"
    ", borrower rating, obligor grade, ratingklasse, ratingnote, ratingstufe, bonitat, bonitatsklasse, bonitatsstufe"
    ", risikoklasse, note, notation, note interne, notation interne, calificacion, classe rating, classificacao, ocena",
    "pd": "pd 1, pd 12, one pd, twelve pd, annual pd, pit pd, pit pd 1, pit pd 12, ifrs 9 pd, default probability 1"
    ", ttc pd, default probability 12, prob default, ausfallwahrscheinlichkeit, probabilite defaut"
    ", probabilidad default, probabilidad incumplimiento, probabilidad impago, probabilita default, デフォルト確率",
    "lgd": "loss severity, verlustquote, verlustquote bei ausfall, perte cas defaut, severidad"
    ", perdida dado incumplimiento",
    "maturity": "remaining term, remaining maturity, remaining life, remaining tenor, residual maturity"
    ", residual term, residual life, residual tenor, rem term, rem maturity, term left, time maturity"
    ", term maturity, ttm"
    ", expected life, remaining duration, restlaufzeit, rlz, duree residuelle, duree restante, maturite residuelle"
    ", maturite, plazo residual, plazo restante, plazo remanente, vida residual, durata residua, vita residua"
    ", prazo remanescente, prazo residual, resterende looptijd, restlooptijd, 残存期間"
    ", maturity date, maturity dt, mat date, final maturity, final maturity date, contractual maturity, legal maturity"
    ", contractual maturity date, final repayment date, fallig am, matures, matures on, expiry, expiry date"
    ", expiration date, end date, falligkeit, faelligkeit, falligkeitsdatum"
    ", faelligkeitsdatum, endfalligkeit, endfaelligkeit, laufzeitende, vertragsende, enddatum, echeance, date echeance"
    ", echeance finale, date maturite, date fin, vencimiento, fecha vencimiento, scadenza, data scadenza, vencimento"
    ", data vencimento, einddatum, vervaldatum, data zapadalnosci, 満期日, 最終期日, 償還日",
    "original_term": "term, tenor, loan term, contract term, contractual term, initial term, orig term, original tenor"
    ", original maturity, original loan term, laufzeit, gesamtlaufzeit, ursprungslaufzeit, duree, duree initiale, plazo"
    ", tenure, plazo original, durata, durata originaria, prazo, looptijd, 期間",
    "origination_date": "origination, originated, orig date, issue, issue date, issued, start date, loan start date"
    ", disbursement date, drawdown date, booking date, open date, inception date, funded date, auszahlungsdatum"
    ", vertragsbeginn, laufzeitbeginn, date octroi, date debut, fecha concesion, fecha inicio, fecha formalizacion"
    ", data erogazione, ingangsdatum, 実行日",
    "reporting_date": "report date, reporting period, reporting, report, as of date, as at date, as of, asof, asof date"
    ", as of dt, snapshot, snapshot date, cut off date, cutoff date, reference date, ref date, position date"
    ", balance date, data date, business date, observation date, period end"
    ", period end date, stichtag, berichtsdatum, berichtsstichtag, meldestichtag, bilanzstichtag, date arrete, arrete"
    ", date reference, date situation, date reporting, fecha corte, fecha referencia, fecha datos, fecha reporte"
    ", data riferimento, data referencia, peildatum, rapportagedatum, 基準日, 基準年月日, 基準年月",
    "discount_rate": "effective rate, effective interest, effective yield, original eir, effektivzins"
    ", effektivzinssatz, diskontsatz, diskontierungszins, tie, taux interet effectif, taux effectif, taux actualisation"
    ", tipo interes efectivo, tasa efectiva, tasa descuento, tasso interesse effettivo, tasso effettivo"
    ", effectieve rente",
    "interest_rate": "interest rate, int rate, rate, coupon, coupon rate, contractual rate, nominal rate, apr, zins"
    ", zinssatz, sollzins, nominalzins, taux, taux interet, tipo interes, tasa interes, tasso, tasso interesse"
    ", taxa juro, rente, 金利",
    "instalment": "instalment, installment, instalment amount, installment amount, monthly instalment, emi"
    ", monthly installment, monthly payment, monthly repayment, scheduled payment, monatsrate, mensualite, cuota"
    ", cuota mensual, rata mensile",
    "undrawn": "undrawn, undrawn amount, undrawn balance, undrawn commitment, undrawn limit, unused limit, unutilised"
    ", unutilized, unused commitment, unfunded commitment, available credit, offene zusage, freie linie, non tire"
    ", no dispuesto",
    "limit": "limit, credit limit, limit amount, facility limit, approved limit, credit line, commitment"
    ", commitment amount, committed amount, kreditlimit, kreditlinie, kreditrahmen, plafond, limite, limite credito"
    ", accordato",
    "ccf": "ccf, credit conversion factor, conversion factor",
    "prepayment": "prepayment, prepayment rate, cpr",
    "original_pd": "orig pd, pd inception, pd initial recognition, original pd 1, original pd 12, origination pd 1"
    ", origination pd 12, pd bei zugang, zugangs pd, ursprungs pd, pd origine, pd initiale, pd inicial, pd origen"
    ", pd iniziale",
    "original_grade": "orig grade, orig rating, initial grade, rating inception, grade inception"
    ", rating initial recognition, rating bei zugang, zugangsrating, ursprungsrating, erstrating, note origine"
    ", notation origine, note initiale, notation initiale, rating inicial, calificacion inicial, rating iniziale",
    "stage": "ifrs stage, ifrs 9 stage, ecl stage, impairment stage, credit stage, loan stage, staging, ifrs 9 staging"
    ", stage ifrs 9 code, stage code, ifrs 9 bucket, impairment bucket"
    ", stufe, ifrs stufe, ifrs 9 stufe, wertminderungsstufe, stade"
    ", stade ifrs 9, etape, etapa, etapa ifrs 9, etapa niif 9, fase, stadio, stadio ifrs 9, estagio, koszyk, ステージ",
    "loan_status": "account status, credit status, performance status, performing status, payment status, state"
    ", facility status, contract status, default status, npl status, performance, kreditstatus, kontostatus"
    ", vertragsstatus, statut, statut pret, etat, estado, situacion, estado prestamo, stato, situacao",
}

HISTORY = Meaning(
    "prior, prev*, last, former*, ever, times, history, hist, historic*, lag*, origina*, initial",
    "next, future, 12 m, 24 m, 2 yrs, on file, vorjahr*, vormonat*, vorquartal*, precedent*, anterior*",
)
"""A column with such a word is about another time than today."""
DESCRIPTION = Meaning(
    "sector*, industry, branch*, region*, country, state code, city, segment*, product*, purpose, collateral*, name",
    "officer, manager, desk, unit, pool, tranche, ltv, age, score*, fee, fees, filiale, land, secteur, pays, agence",
    "sucursal, settore, energy, epc, esg, model, curve, template",
)
"""A column with such a word describes a loan, whatever its cells look like."""
PEAK = Meaning("max*, worst, peak, highest")


class _Wording(NamedTuple):
    """The names that have a `telling` word, and beside it only `neutral` ones, units and small words."""

    telling: Meaning
    neutral: Meaning

    def fits(self, name: str) -> bool:
        words = [word for word in words_beside_units(name) if not self.telling.is_all_of(word)]
        are_neutral = all(
            any(kind.is_all_of(word) for kind in (self.neutral, _SMALL_WORDS, _SUBJECT)) for word in words
        )
        return self.telling.is_in(name) and are_neutral


_WORDINGS = {
    "exposure": _Wording(
        Meaning("amount, notional, betrag, kreditbetrag, darlehensbetrag, montant, importe, importo, bedrag, kwota"),
        Meaning("pret, prestamo, credit"),
    ),
    "pd": _Wording(
        Meaning("pd, probability, ausfallwahrscheinlichkeit"),
        Meaning(
            "default, 1, 12, one, twelve, annual, basel, irb, model, internal, borrower, obligor, estimate*, final"
        ),
    ),
    "maturity": _Wording(
        Meaning(
            "matur*, mat, remain*, rem, residual, left, run, life, due, end, expir*, repayment, redemption",
            "termination, fallig*, faellig*, ablauf*, verbleibend*, restlaufzeit, fin, restant*, afloop*, einde",
            "forfall*, aterstaende, erapaiva, pozostał*, spłaty, splatnosti, погашения, 満期*, 到期*, 残存*",
        ),
        Meaning(
            "date, dt, dd, yy, yyyy, final, contractual, effective, until, till, term, tenor, tenure, time, laufzeit",
            "contrat, contrato, fecha, data, datum, termin, okres, looptijd, loptid, дата",
        ),
    ),
    "stage": _Wording(
        Meaning("stage, staging, stufe, risikostufe, etapa, etape, etap, stadio, stadium, fase, ifrs, niif, стадия"),
        Meaning("ifrs, 9, ecl, id, cd, code, no, final, risk, provision*, accounting, allocation, category, class*"),
    ),
    "amortisation": _Wording(Meaning("amorti*, repayment, tilgung*"), Meaning("type, method, profile, style")),
}


def may_be_name_of(role: str, name: str) -> bool:
    """Return whether a name that is not listed is made of a role's words. The column's cells must bear it out."""
    return _WORDINGS[role].fits(name)


@lru_cache(maxsize=4096)
def _forms(name: str) -> frozenset[str]:
    words = [word for word in words_beside_units(name) if not _SMALL_WORDS.is_all_of(word)]
    return frozenset(filter(None, [key(name), "".join(words), "".join(sorted(words))]))


@lru_cache
def _forms_of_role(role: str) -> frozenset[str]:
    names = _NAMES[role].split(",")
    if role != "loan":  # "Loan amt" is no id.
        names += names_of(role)
    return frozenset().union(*map(_forms, names)) - {"remaining", "date"}


def is_name_of(role: str, name: str) -> bool:
    if role == "maturity" and _TIME_LEFT.is_all_of(" ".join(words_beside_units(name))):
        return time_unit(name) is not None
    if role in ("maturity", "grade", "pd", "lgd", "stage"):  # "Loan amount" and the like mean something of their own.
        name = " ".join(word for word in plain_words(name).split() if not _SUBJECT.is_all_of(word))
    return not _forms(name[:200]).isdisjoint(_forms_of_role(role))


def names_arrears(name: str) -> bool:
    return ARREARS.is_in(name) or _BEHIND.is_in(name)
