"""Tell from its words which code page a text that is not Unicode may be in.

Nearly any bytes decode in nearly any code page, so each reading is judged by whether its words could be words: whether
one language has all the letters of each, in places where that language puts them. Only code pages 1252 and 932 are
ever taken without being named, because a few names cannot tell the others apart.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

_MOST_MATCHES = 20_000
_MOST_WORDS = 500
_HIGH = re.compile(rb"[\x80-\xff][\x40-\x7e\x80-\xff]{0,60}")
_ASCII_LETTERS = string.ascii_letters.encode()
_LETTERS = re.compile(r"[^\W\d_ªº¹²³¼½¾µˆ]+")
_TOLERATED_SHARE = 0.1  # An honest list of Western names has a few that fit no one language.
_TOLERATED_JAPANESE_SHARE = 0.3
_MOST_CANDIDATES = 4

# Each language has its letters beyond ASCII, and what its words do not have but garbled ones often do.
_Language = tuple[str, str]
_ODD_GRAVE = "è[aeiou]|[ae]è|(?<![gq])uè"
_WESTERN: Sequence[_Language] = (
    ("äöüßé", ""),  # German
    (  # French
        "àâçéèêëîïôœùûüÿ",
        f"{_ODD_GRAVE}|^è(?![rv])|ù.|û[^tlrcmnp]|ê[^tmvnlpqc]|â[^tgcmnlbpqv]|î[^tlnmcv]|[âêî]$|œ(?![uilndst])|^œl"
        "|(?<![aeiou])ë|ç[^aou]|sz|^[jk]û",
    ),
    ("áéíñóúü", "ñ(?![aeiouáéíóú])"),  # Spanish
    ("áâãàçéêíóôõúü", "õ(?!e)|ã[^oesiz]|[tlzj]ã$|ç[^aouãõáâóôú]|â[^nm]|â$|ê[^nsmxv]"),  # Portuguese
    ("àèéìíòóùú", f"{_ODD_GRAVE}|^è.|[ìù].|[bmpv]ì|eò$"),  # Italian
    ("àçèéíïòóúü", "è[aeou]|è(?=i[^x])|[ae]è$|^è(?![xtp])|ç[^aouàóò]|eò$|èk"),  # Catalan
    ("éëïöüá", "(?<![aeiou])ë(?!tz|l[lt]|s[ct]|ch|nn|mm|ff)"),  # Dutch and Luxembourgish
    ("æøåéü", "[aeiou]æ(?!r|nd|kv)|[^aeiou]iø|^(p|st|t)øe|iø$"),  # Danish and Norwegian
    ("åäöéüšž", "[^aeiouäöy]š[^aeiouäökt]|^[bdfghjlmnrtvwz]š[^aeiou]"),  # Swedish and Finnish
    ("äöüõšž", "[cqwyz]|õs?$|[^aeiouäöõüt]š"),  # Estonian
    ("áéíóúšžý", "ý(?<![vn]ý)(?<![sc]ký)|[^aeiouáéíóúýpvr]š[^aeiouáéíkt]"),  # What 1252 has of Czech
    ("çöü", "^ç[^aeiouöü]|^[^aeiouöü]ç|[qwx]"),  # And of Turkish
)
_ICELANDIC: _Language = ("áæðéíóöúýþ", "^ð|[cqwz]|þ$|[aeiou]æ")
# Turkish read as code page 1252 has Icelandic's rarest letters and none of its others.
_ICELANDIC_SIGNS = re.compile("[áéíóúæ]|ður|[rg]ð|ð[sv]|þ[ojrvy]|þing")
_CENTRAL: Sequence[_Language] = (
    ("ąćęłńóśźż", ""),
    ("áčďéěíňóřšťúůýž", ""),
    ("áäčďéíĺľňóôŕšťúýž", ""),
    ("áéíóöőúüű", ""),
    ("čćđšž", ""),
    ("ăâîşţ", ""),
    ("äöüß", ""),
)
_TURKISH: Sequence[_Language] = (("çğıöşüâîû", ""),)
_BALTIC: Sequence[_Language] = (("ąčęėįšųūž", ""), ("āčēģīķļņšūž", ""), ("äöüõšž", ""))
_LATIN_PAGES = {
    "cp1250": _CENTRAL,
    "cp1254": _TURKISH,
    "cp1257": _BALTIC,
    "iso8859-2": _CENTRAL,
    "cp850": _WESTERN,
    "mac-roman": _WESTERN,
    "cp852": _CENTRAL,
}
# Each other script has its letters, and the commonest of them, by which its code pages are ranked.
_CYRILLIC = "[\u0400-\u0491]+", "оеаинтсрвлк"
_SCRIPT_PAGES = {
    "cp1251": _CYRILLIC,
    "koi8-r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "cp1253": ("[\u0386-\u03ce]+", "αοιετνσηρςκάίέόή"),
    "cp1255": ("[\u05d0-\u05ea]+", "יוהלארמבתנ"),
    "cp1256": ("[\u0621-\u06d3]+", "اليمونرتبة"),
    "cp874": ("[\u0e01-\u0e4e]+", "านรกอเงมยลวท"),
}
# Each of these has its common characters in one range of its bytes.
_EASTERN_PAGES = {
    "gbk": rb"(?:[\xa1\xa3\xb0-\xd7][\xa1-\xfe]|[\0-\x7f])+",
    "cp949": rb"(?:[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]|[\0-\x7f])+",
    "big5": rb"(?:[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]|[\0-\x7f])+",
    "euc-jp": rb"(?:[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]|[\0-\x7f])+",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc]|[\0-\x7f])+",
}
_USUAL_FIT = 0.55  # About this share of a real text's letters are among its script's commonest.
# A sign where a letter belongs, as Polish or DOS has it when it is read as code page 1252.
_MISPLACED = re.compile(
    r"[^\W\d_][£³¹¥¾¼¿¯¬¦§¨©ª«¤¢¡±µ¶¸º»½ƒ„†‡ˆ‰‹›˜÷‚”¸]+[a-zà-ÿ]|[A-Z][£¥¯ª¼][A-Z]|[a-z]{3}[¿¾‚]$"
    r"|^[£¯¥ª¼¦¬³][^\W\d_]{3}|[aeiou][–—][aeiou]|[^\W\d_][¤¢‡ƒ]|[\x80-\x9f\ufffd]|[^\W\d_]³[aeouy]"
)
_ODD_CASE = re.compile("[a-zà-öø-ÿ][ŠŽŸŒ]|[a-zà-öø-ÿ][À-ÖØ-Þ]($|[^a-z])|[À-ÖØ-Þ]{2}[à-öø-ÿ]|^Ÿ|Ÿ[a-z]")

# Western accents often decode as code page 932 too, but as lone characters and not as runs of Japanese.
_JAPANESE = re.compile("[\u3041-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}|[\uff66-\uff9f]{3}")
_HALF_WIDTH = re.compile("[\uff61-\uff9f]")
# Small kana and voicing marks follow only certain kana, and no word begins with a long vowel or ﾝ.
_MISSPELT_KANA = re.compile("(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|(?<![ｷｼﾁﾆﾋﾐﾘﾃﾌﾞﾟ])[ｬｭｮ]|^[ｧ-ｯﾝ]|[\ue000-\uf8ff\x80-\x9f\ufffd]")
# Chinese that is read as half-width kana has their punctuation and small vowels, and Latin letters, in any place.
_STRAY_KANA = re.compile("[｡､｣][ｦ-ﾟa-z]|[ｦ-ﾟ][｡｢]|^[･､｡]|[ｦ-ﾟ][a-z]|(?<![ｲｳｸｼｽﾁﾂﾃﾄﾌﾞ])[ｧ-ｫ]")
_FEWEST_KANA_TO_JUDGE = 6
_FEWEST_WORDS_TO_JUDGE = 3


@dataclass(frozen=True)
class Candidate:
    encoding: str
    example: str
    """A word of the text as this code page reads it."""


def sample_words(data: bytes) -> list[bytes]:
    """Return the first distinct words that hold bytes beyond ASCII."""
    words: dict[bytes, None] = {}
    for match in islice(_HIGH.finditer(data), _MOST_MATCHES):
        before = data[max(match.start() - 20, 0) : match.start()]
        words[before[len(before.rstrip(_ASCII_LETTERS)) :] + match[0]] = None
        if len(words) == _MOST_WORDS:
            break
    return list(words)


def is_japanese(words: Sequence[bytes], text: str) -> bool:
    """Return whether a `text` that was decoded as code page 932 reads as Japanese."""
    if not _JAPANESE.search(text):
        return False
    read = _decoded(words, "cp932")
    kana = "".join(_HALF_WIDTH.findall("".join(read)))
    # Cyrillic and Greek capitals decode as the second half of the half-width kana alone.
    if len(set(kana)) >= _FEWEST_KANA_TO_JUDGE and not re.search("[ｦ-ｿﾞ]", kana):
        return False
    if not any(map(_common_japanese, "".join(read))) or _is_chinese(words, read):
        return False
    return sum(map(_is_odd_japanese, read)) <= _TOLERATED_JAPANESE_SHARE * len(read)


def _is_chinese(words: Sequence[bytes], as_japanese: Sequence[str]) -> bool:
    """Return whether words of half-width kana are all pairs of bytes that make common Chinese characters."""
    if not any(all(re.fullmatch(_EASTERN_PAGES[page], word) for word in words) for page in ("gbk", "big5")):
        return False
    is_unvoiced = len(words) >= _FEWEST_WORDS_TO_JUDGE and not re.search("[ﾞﾟｰﾝ]", "".join(as_japanese))
    return is_unvoiced or any(map(_STRAY_KANA.search, as_japanese))


def _common_japanese(character: str) -> bool:
    return b"\x81" <= character.encode("cp932", "ignore")[:1] < b"\xe0"


def _is_odd_japanese(word: str) -> bool:
    rare = sum(not character.isascii() and not _common_japanese(character) for character in word)
    mixed = rare and (_HALF_WIDTH.search(word) or re.search("[a-z]", word))
    return bool(mixed or _MISSPELT_KANA.search(word.removesuffix("\ufffd")))


def rivals_of_western(words: Sequence[bytes]) -> list[Candidate]:
    """Return the code pages that explain a text better than 1252, the likeliest first. Western text has none."""
    western = _misfits(words, "cp1252", _latin_judge(words, "cp1252", _WESTERN))
    if len(western) <= _TOLERATED_SHARE * len(words):
        return []
    ranks = {}
    for encoding, languages in _LATIN_PAGES.items():
        ranks[encoding] = len(_misfits(words, encoding, _latin_judge(words, encoding, languages))), -_USUAL_FIT
    for encoding, (letters, commonest) in _SCRIPT_PAGES.items():
        text = [letter for letter in "".join(_decoded(words, encoding)).lower() if not letter.isascii()]
        fit = sum(letter in commonest for letter in text) / max(len(text), 1)
        ranks[encoding] = len(_misfits(words, encoding, _script_judge(letters))), -fit
    for encoding, common in _EASTERN_PAGES.items():
        ranks[encoding] = sum(not re.fullmatch(common, word) for word in words), -_USUAL_FIT
    better = [encoding for encoding in sorted(ranks, key=ranks.__getitem__) if ranks[encoding][0] < len(western)]
    examples = {encoding: max(western[:10], key=len).decode(encoding, "replace")[:30] for encoding in better}
    return [Candidate(encoding, examples[encoding]) for encoding in better[:_MOST_CANDIDATES]]


def is_gibberish(words: Sequence[bytes]) -> bool:
    """Return whether most words, read as code page 1252, are long runs of accents and signs, as other scripts are."""
    runs = [word for word in words if re.search(rb"[\xa1-\xff]{4}", word) and len(set(word)) > 2]
    return 2 * len(runs) > len(words)


def _decoded(words: Sequence[bytes], encoding: str) -> list[str]:
    return [word.decode(encoding, "replace") for word in words]


def _misfits(words: Sequence[bytes], encoding: str, fits: Callable[[str], bool]) -> list[bytes]:
    return [word for word, text in zip(words, _decoded(words, encoding), strict=True) if not fits(text)]


def _latin_judge(words: Sequence[bytes], encoding: str, languages: Sequence[_Language]) -> Callable[[str], bool]:
    """Return a test of whether a text is made of words of some `languages`."""
    is_icelandic = encoding == "cp1252" and bool(_ICELANDIC_SIGNS.search(" ".join(_decoded(words, encoding)).lower()))
    if is_icelandic:
        languages = (*languages, _ICELANDIC)

    def is_word(word: str) -> bool:
        accented = {letter for letter in word if not letter.isascii()}
        if not accented:
            return True
        if re.search("[^a-z]{4}" if is_icelandic else "[^a-z]{3}(?<!ää.)(?<!éé.)", word) and encoding == "cp1252":
            return False
        return any(accented <= set(letters) and not (odd and re.search(odd, word)) for letters, odd in languages)

    def fits(text: str) -> bool:
        if _MISPLACED.search(text) or _ODD_CASE.search(text) or re.search(r"[¡-¿×÷]{2}[^\W\d_]|[─-▟]", text):
            return False
        if encoding != "cp1252" and not _has_only_letters(text):
            return False
        return all(map(is_word, _LETTERS.findall(text.replace("İ", "i").lower())))

    return fits


def _script_judge(letters: str) -> Callable[[str], bool]:
    """Return a test of whether a text is made of words in one script, with capitals only where they belong."""

    def is_word(word: str) -> bool:
        has_usual_case = word[1:] == word[1:].lower() or word == word.upper()
        return word.isascii() or bool(re.fullmatch(letters, word) and has_usual_case)

    return lambda text: _has_only_letters(text) and all(map(is_word, _LETTERS.findall(text)))


def _has_only_letters(text: str) -> bool:
    return all(each.isascii() or each in "«»„“”’–№\xa0" or unicodedata.category(each)[0] in "LM" for each in text)
