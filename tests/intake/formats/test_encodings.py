import pytest

from app.core.errors import Invalid
from tests.intake.readers.test_events import read

OTHERS = {
    "cp1250": [
        "Łódzka Wytwórnia;Młyny Śląskie;Gdańsk Żegluga",
        "Přerovské strojírny;Česká cihelna;Plzeň Dřevo",
        "Győri Malom;Dunai Erőmű;Kőbánya Művek",
        "Brašno Perić;Čakovec Đuro",
        "Ţesătoria Braşov;Făină Iaşi",
        *("Młyn", "Poznań", "Dvořák", "Město", "Petrović", "Győr"),
    ],
    "iso8859-2": ["Młyny Śląskie;Gdańsk Żegluga"],
    "cp1251": ["Волжский Завод;Тихая Гавань", "ТРАНСМЕТ;ПОРТ", "ООО «Луч»", "Банк", "Київський Млин"],
    "koi8-r": ["Волжский Завод;Тихая Гавань", "мельница"],
    "cp866": ["Волжский Завод;Тихая Гавань", "ТРАНСМЕТ;ПОРТ"],
    "cp1253": ["Μύλοι Κρήτης;Ναυτική Ένωση", "ΜΥΛΟΙ ΚΡΗΤΗΣ"],
    "cp1254": ["Doğu Çeliği;Işık Bankası;Şeker Yapı", "Yıldız", "Doğan"],
    "cp1255": ["מפעלי הצפון;נמל הדרום"],
    "cp1256": ["مصنع الشمال;بنك الميناء"],
    "cp1257": ["Šiaulių Malūnas;Klaipėdos Žuvis", "Rīgas Ķieģeļi;Liepājas Kuģi"],
    "cp874": ["โรงงานเหนือ;ธนาคารใต้"],
    "cp850": ["Société Côtière;Mühle Köln", "Bäckerei", "Crédit"],
    "mac-roman": ["Société Côtière;Mühle Köln", "Bäckerei", "Crédit", "España"],
    "gbk": ["北方钢铁;南海银行;东港贸易", "长江电机"],
    "big5": ["北方鋼鐵;南海銀行;東港貿易"],
    "cp949": ["북부제철;남해은행;동항무역", "한빛"],
    "euc-jp": ["北山製鉄;みなと銀行;サクラ貿易"],
    "cp932": ["A社"],
}
WESTERN = """Société;Crédit Général;Müller & Söhne;Straßenbau;Ærø Færge;Sjø og Bølge;Høie;Åland Öl
Säästöpankki;Hämeenlinnan;Compañía;Peña;São João;Construções;Ação;Città;Caffè;Nestlé
Citroën;Cœur;Œuvre;L’Oréal;Château;Août
Françoise;Ève;Naïve
Sparisjóður;Þórður;Íslandsbanki;Škoda;Žilina;Põhja;Tõnu;België;Lëtzebuerg;Koç;Çelik;Òmnium;Història;éléments;Créée;ÉTÉ
€;5€;€uro Fund;£ Bond;£500m;Acme®;Acme™;Acme©;Nº 5;1ª Caixa;m³;m²;Rhein–Main;“Kiln”;«Port»;„Mühle“;½;25°
§ 5;µTech;a\xa0b;À la;SOCIÉTÉ
MÜLLER;GROßE;Müller-Côté;McÉvoy;D´Or;Col·legi;¿Qué;Hélène;Gemäß;Größe;Süßwaren;Öko;Île;Kiln…;Nový;Jääkiekkö"""
WESTERN = WESTERN.replace("\n", ";").split(";")
JAPANESE = [
    "北山製鉄",
    "みなと銀行",
    "サクラ貿易",
    "ｻｸﾗﾎﾞｳｴｷ",
    "ｶ)ﾐﾅﾄｼﾖｳｼﾞ",
    "ﾏﾂﾓﾄ",
    "髙島商店",
    "㈱檸檬商事",
    "ＡＢＣ",
    "澤田組",
]


def history(names, header="obligor;date;rating"):
    return "\n".join([header, *(f"{name};2020-01-02;A" for name in names)])


def obligors(data, **options):
    return sorted(read(data, **options).frame["obligor"])


@pytest.mark.parametrize(("encoding", "names"), [(page, names) for page, files in OTHERS.items() for names in files])
def test_another_code_page_is_refused_with_its_name(encoding, names):
    data = history(names.split(";")).encode(encoding)
    with pytest.raises(Invalid, match=rf"name its `encoding`.*encoding={encoding}\b"):
        read(data)
    assert obligors(data, encoding=encoding) == sorted(names.split(";"))


@pytest.mark.parametrize(("encoding", "names"), [("cp1252", WESTERN), ("cp932", JAPANESE)])
def test_western_and_japanese_names_are_read_alone_and_together(encoding, names):
    assert obligors(history(names).encode(encoding)) == sorted(names)
    refused = []
    for name in names:
        try:
            assert obligors(history([name]).encode(encoding)) == [name]
        except Invalid:
            refused.append(name)
    assert refused == []


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "美的;比亚迪;小米"),
        ("gbk", "腾讯;比亚迪;宝钢"),
        ("big5", "華碩;台積電;大同"),
        ("cp1250", "Tüzép;Szűcs;Erdős"),
        ("cp1250", "Karlovačka;Varaždin;Kraš"),
        ("cp1257", "Jūrmala;Cēsu Alus;Ķekava"),
    ],
)
def test_three_short_names_are_not_garbled(encoding, names):
    with pytest.raises(Invalid, match="name its `encoding`"):
        read(history(names.split(";")).encode(encoding))


def test_a_doubtful_code_page_does_no_harm_in_a_column_that_is_not_used():
    data = history(["Тихая Гавань;17"], "Название;obligor;date;rating").encode("cp1251")
    assert obligors(data) == ["17"]


def test_a_header_in_another_code_page_is_refused_for_its_encoding():
    with pytest.raises(Invalid, match="encoding=cp1251"):
        read(history(["17"], "Заемщик;Дата;Рейтинг").encode("cp1251"))
