"""The names of the months in the main European languages."""

import unicodedata

# A bar separates the months. Each has its full name, and any genitive and short forms that its first letters are not.
_NAMES = {
    "English": "january|february|march|april|may|june|july|august|september sept|october|november|december",
    "German": "januar jänner jänn|februar feber febr|märz maerz mrz|april|mai|juni|juli|august|september|oktober"
    "|november|dezember",
    "French": "janvier janv|février févr|mars|avril|mai|juin|juillet juil juill|août|septembre|octobre|novembre"
    "|décembre",
    "Spanish": "enero|febrero|marzo|abril|mayo|junio|julio|agosto|septiembre setiembre|octubre|noviembre|diciembre",
    "Italian": "gennaio genn|febbraio febbr|marzo|aprile|maggio magg|giugno|luglio|agosto|settembre sett|ottobre"
    "|novembre|dicembre",
    "Portuguese": "janeiro|fevereiro|março|abril|maio|junho|julho|agosto|setembro|outubro|novembro|dezembro",
    "Dutch": "januari|februari|maart mrt|april|mei|juni|juli|augustus|september|oktober|november|december",
    "Scandinavian": "januar|februar|marts mars|april|maj mai|juni|juli|augusti|september|oktober|november|desember",
    "Polish": "styczeń stycznia|luty lutego|marzec marca|kwiecień kwietnia|maj maja|czerwiec czerwca|lipiec lipca"
    "|sierpień sierpnia|wrzesień września|październik października|listopad listopada|grudzień grudnia",
    "Romanian": "ianuarie|februarie|martie|aprilie|mai|iunie|iulie|august|septembrie|octombrie|noiembrie|decembrie",
    "Hungarian": "január|február|március márc|április|május|június|július|augusztus|szeptember szept|október|november"
    "|december",
    "Russian": "январь января|февраль февраля февр|март марта|апрель апреля|май мая|июнь июня|июль июля|август августа"
    "|сентябрь сентября сент|октябрь октября|ноябрь ноября нояб|декабрь декабря",
}
# The first three letters of these are no short form: marraskuu is November, and červen and červenec begin alike.
_FINNISH = ("tammi", "helmi", "maalis", "huhti", "touko", "kesä", "heinä", "elo", "syys", "loka", "marras", "joulu")
_CZECH = (
    "leden ledna|únor února|březen března|duben dubna|květen května|červen června|červenec července|srpen srpna|září"
    "|říjen října|listopad listopadu|prosinec prosince"
)
_LONGEST = 20


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _numbers_by_name() -> dict[str, int]:
    numbers = {}
    for months in _NAMES.values():
        for number, names in enumerate(_folded(months).split("|"), start=1):
            for name in names.split():
                numbers[name] = numbers[name[:3]] = number
    del numbers["jui"]  # It begins both juin and juillet.
    for number, stem in enumerate(map(_folded, _FINNISH), start=1):
        numbers |= dict.fromkeys((stem, f"{stem}k", f"{stem}kuu", f"{stem}kuuta"), number)
    for number, names in enumerate(_folded(_CZECH).split("|"), start=1):
        numbers |= dict.fromkeys(names.split(), number)
    return numbers


MONTH_NUMBERS = _numbers_by_name()
"""The number of each name, which is in lower case and has no accents."""


def month_number(text: str) -> int | None:
    """Return the number from 1 to 12 of a month's name, be it full or short, with or without accents and a dot."""
    if len(text) > _LONGEST:
        return None
    return MONTH_NUMBERS.get(_folded(text).strip().removesuffix("."))
