"""A code page is told from the names in a file, and a doubtful one is said to be so."""

import pytest

from natality import read_table

WESTERN = [
    "Hélène Michèle Zoë",
    "José María Begoña",
    "Müller Jörg Straße",
    "Bjørn Åse Sæter",
    "Väinö Åsa Björk",
    "João Conceição Inês",
    "Niccolò Nicolò Forlì",
    "José Bjørn Hélène Müller",
    "Renée",
    "Île Éléonore",
    "O\N{RIGHT SINGLE QUOTATION MARK}Brien 12°C",
    "1990\N{EN DASH}91 “Granny”",
]
NAMES = [
    *((page, names) for names in WESTERN for page in ("cp1252", "mac_roman")),
    ("cp1252", "Þóra Guðrún Sigríður"),
    ("cp1252", "Šárka Žofie"),
    ("cp1252", "km² µg ±2"),
    ("cp1250", "Věra Růžena Jiřina Šárka"),
    ("cp1250", "Dvořák Černá"),
    ("cp1250", "Žofie Anežka Květa"),
    ("cp1250", "Małgorzata Łucja Żaneta"),
    ("cp1250", "Śnieżka Gąska"),
    ("cp1250", "Białowieża"),
    ("cp1250", "Győző Ildikó Tünde Szűcs"),
    ("cp1250", "Kovačić Đurđa"),
    ("cp1250", "Ľubica Soňa Kráľová"),
    ("cp1250", "Brăila Ştefan Constanţa"),
    ("iso8859_2", "Śnieżka Gąska Łoś"),
    ("cp1254", "Ayşe Gül Çiğdem Yıldız"),  # noqa: RUF001
    ("cp1257", "Eglė Rūta Žydrūnė Gražina"),
    ("cp1257", "Līga Jānis Bērziņš"),
    ("cp1251", "Маша Белка Стрелка"),
    ("cp1251", "Маша"),
    ("cp1253", "Ελένη Μαρία Νίκος"),
    ("cp850", "Müller Jörg Käthe"),
    ("cp932", "さくら 花子 ニホンザル 屋久島"),
    ("gbk", "大熊猫 四川卧龙 欢欢 美香 成都"),
]


def read(tmp_path, names, page, **options):
    rows = "".join(f"{name},{year},1\n" for name in names.split() for year in (2001, 2002))
    (tmp_path / "t.csv").write_bytes(f"female,year,birth\n{rows}".encode(page))
    return read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize(("page", "names"), NAMES)
def test_names_are_read_as_they_were_written(tmp_path, page, names):
    assert " ".join(read(tmp_path, names, page).female.unique()) == names


def test_a_close_rival_is_named_and_gives_the_other_reading(tmp_path):
    (warning,) = read(tmp_path, "Petőfi", "cp1250").attrs["warnings"]
    assert 'should be "Petőfi", give --encoding cp1250' in warning
    assert read(tmp_path, "Petőfi", "cp1250", encoding="cp1250").female.iloc[0] == "Petőfi"
    (warning,) = read(tmp_path, "Věra Růžena Jiřina", "cp1250").attrs["warnings"]
    assert "doubtful" not in warning
