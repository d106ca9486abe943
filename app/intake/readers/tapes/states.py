"""Read one cell that says how a loan is doing: a stage, a bucket of arrears or a status."""

import re
import unicodedata
from dataclasses import dataclass

from app.intake.cells.contents import is_blank
from app.intake.cells.units import time_unit
from app.intake.cells.words import ARREARS, NEGATION, WITHDRAWAL, Meaning, plain_words
from app.losses.staging import DAYS_TO_STAGE_2, DAYS_TO_STAGE_3
from app.ratings.scales import is_spreadsheet_error

DAYS_A_MONTH = 30
_STAGE = re.compile(
    r"(?:ifrs 9 )?(?:(?:stage|stg|st|s|stufe|stade|etap[ea]?|fase|phase|niveau|stadio|stadium|estagio|bucket|steg"
    r"|стадия|ステージ) ?)?0*(?P<number>[123]|i{1,3}|one|two|three)(?: [ab]| 0+)?"
    r"(?: (?:(?:non |under ?)?performing|(?:credit )?impaired|default(?:ed)?|sicr|(?:12 m\w*|lifetime)(?: ecl)?))?"
)
_STAGE_NUMBERS = {"1": 1, "2": 2, "3": 3, "i": 1, "ii": 2, "iii": 3, "one": 1, "two": 2, "three": 3}
_RANGE = re.compile(r"(?i)(?<![0-9.,])([0-9]{1,4}) ?[a-z]? ?(?:[-‐‑–—~<=]+|to|bis|[aà]|tot) ?([0-9]{1,4})(?![0-9.,])")
_BOUND = re.compile(r"[^0-9]*([0-9]{1,4})[^0-9]*")
_OVER = Meaning("over, more, above, plus, uber, mehr, ab, mas, oltre, meer, *以上, *超")
_UNDER = Meaning("under, less, below, up to, upto, bis, unter, moins, jusqu*, hasta, menos, fino, *以下, *未満")
_DEFAULTED = Meaning(
    "default*, in default, npl, npe, non performing, nonperforming, not performing, credit impaired, impaired",
    "charged off, charge off, chargeoff, chargedoff, written off, write off, writeoff, bankrupt*, insolven*",
    "foreclos*, repossess*, unlikely to pay, utp, doubtful, loss, non accrual, nonaccrual",
    "ausfall, ausgefallen, notleidend*, abgeschrieben, defaut, en defaut, defaillant, douteux, contentieux",
    "incumpl*, impago, fallido, dudoso, sofferenz*, inadempienza probabile, deteriorato, inadimpl*, wanbetaling",
    "デフォルト, 破綻*",
)
_SOUND = Meaning(
    "current, performing, active, live, open, ok, good, normal, standard, regular, pass, new, issued, funded",
    "disbursed, drawn, approved, booked, outstanding, ongoing, running, accru*, repayment, up to date, on time",
    "grace, cured",
    "aktiv, laufend, lebend, offen, ungestort, ordnungsgemass, sain, saine, actif, en cours, a jour, vigente, activo",
    "al dia, al corriente, bonis, attivo, regolare, ativo, em dia, actief, lopend, 正常*",
)
_NOT_DEFAULT_YET = Meaning("under performing, underperforming, watch*, forb*, restructur*, sub standard, near, pre")
_TROUBLE = Meaning(
    "legal, litigation, collection*, workout, work out, recover*, enforce*, substandard, special mention, distress*",
    "problem*, suspend*, frozen, accelerated, called, moratori*, mahn*, gemahnt, *kundig*, inkasso, abwicklung",
    "sanierung, gestundet, gestort, recouvrement, litige, judicial, incaglio, windykac*",
)
_HEALTH = Meaning("current, performing, good, normal, standard, regular, pass, sain, saine, vigente, bonis, 正常*")


@dataclass(frozen=True)
class Status:
    """What a cell says of a loan. A bucket of arrears runs from `days` to `last_day`."""

    days: float = 0
    last_day: float = 0
    defaulted: bool = False

    @property
    def stage(self) -> int:
        return 3 if self.defaulted else stage_at(self.days)


def stage_at(days: float) -> int:
    return 1 + (days > DAYS_TO_STAGE_2) + (days > DAYS_TO_STAGE_3)


def stage_of(text: str) -> int | None:
    """Read 2, `Stage 2`, `S2`, `II` or `Stage 2 - Underperforming`."""
    if text.startswith("-") or not (match := _STAGE.fullmatch(plain_words(text))):
        return None
    return _STAGE_NUMBERS[match["number"]]


def spells_stage(text: str) -> bool:
    """Return whether a cell says that it is a stage, as `Stage 2` does and `2` or `S2` does not."""
    return stage_of(text) is not None and plain_words(text).startswith(("stage", "stufe", "ifrs"))


def bucket_of(text: str, unit: str | None = None) -> Status | None:
    """Read arrears such as `31-60`, `90+`, `Late (16-30 days)`, `2 months` or `Current`, in days or in the `unit`."""
    text = unicodedata.normalize("NFKC", text[:100])
    if is_spreadsheet_error(text):
        return None
    size = DAYS_A_MONTH if (time_unit(text) or unit) == "months" else 1
    if (span := _RANGE.search(text)) and len(re.findall("[0-9]+", text)) == 2:
        first, last = (size * int(number) for number in span.groups())
        return Status(_past_threshold(first), last) if first < last else None
    if bound := _BOUND.fullmatch(text):
        days = size * int(bound[1])
        if re.search("[<≤]", text) or _UNDER.is_in(text):
            return Status(0, days)
        if re.search("[>≥+]", text) or _OVER.is_in(text):
            return Status(_past_threshold(days), float("inf"))
        return Status(days, days) if time_unit(text) or ARREARS.is_in(text) else None
    is_denied = NEGATION.is_in(text) and (ARREARS.is_in(text) or not _DEFAULTED.is_in(text))
    return Status() if is_denied or _SOUND.is_all_of(text) else None


def _past_threshold(days: int) -> int:
    """Nearly all of a bucket such as 30-59 or 90+ lies beyond the day that it starts on."""
    return days + (days in (DAYS_TO_STAGE_2, DAYS_TO_STAGE_3))


def status_of(text: str) -> Status | None:
    """Read a status such as `Performing`, `Charged Off` or `Late (31-120 days)`. Return None for an unknown one."""
    if is_blank(text):
        return Status()
    if _NOT_DEFAULT_YET.is_in(text) or is_spreadsheet_error(text):
        return None
    if _DEFAULTED.is_in(text):
        is_denied = NEGATION.is_in(text) and not re.search(r"\b(?:non?|not) (?:perf|accr)", plain_words(text))
        return Status(defaulted=not is_denied and "cured" not in plain_words(text).split())
    if re.search("[0-9]", text):
        return bucket_of(text)
    if ARREARS.is_in(text):
        return Status() if NEGATION.is_in(text) else None
    if WITHDRAWAL.is_in(text) or (_SOUND.is_in(text) and not NEGATION.is_in(text)):
        return Status()
    return None


def hints_at_trouble(text: str) -> bool:
    """Return whether a status that `status_of` does not know may mean a worse stage, as `Legal` or `Late` may."""
    return is_spreadsheet_error(text) or any(words.is_in(text) for words in (_TROUBLE, _NOT_DEFAULT_YET, ARREARS))


def tells_of_health(text: str) -> bool:
    """Return whether a status says that a loan is paid as agreed, where `Active` only says that it exists."""
    return _HEALTH.is_in(text)


def is_plain_distress(text: str) -> bool:
    """Return whether a cell tells of default or arrears even under a header that says nothing."""
    if _DEFAULTED.is_all_of(text):
        return True
    status = bucket_of(text)
    if status is None or status.stage == 1:
        return False
    return ARREARS.is_in(text) or "dpd" in text.lower() or (status.days == 31 and status.last_day in (59, 60, 89, 90))
