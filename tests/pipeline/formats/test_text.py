"""Encodings, found from the few words that a record holds."""

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import read_record
from support.records import cfg_text, read, save

NAMES = {
    "cp1252": ["Peñón Alto", "São João", "Umspannwerk Süd", "Poste Électrique", "Ålesund", "Nº 2"],
    "cp850": ["Subestación Peñón", "Müller Straße"],
    "cp1250": ["Łódź Północ", "Rozvodna Přeštice"],
    "cp1254": ["Işıklar Trafo Merkezi"],
    "cp1253": ["Υποσταθμός Αθήνα"],
    "cp1251": ["ПС Южная", "СИРИУС", "ВЛ-110 кВ", "Підстанція Київ", "Ток фазы А"],
    "cp866": ["ПС Южная", "Напряжение"],
    "koi8-r": ["Подстанция Южная"],
    "gbk": ["南京变电站", "220kV线路", "张家港", "A相电流"],
    "big5": ["台北變電所"],
    "shift_jis": ["東京変電所", "リレー"],
    "euc-kr": ["서울변전소"],
    **{wide: ["Peñón 变电站"] for wide in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize(
    ("encoding", "station"), [(code, name) for code, names in NAMES.items() for name in names]
)
def test_the_encoding_is_found_from_one_name(tmp_path, encoding, station):
    cfg = cfg_text(head=f"{station},R,1999").encode(encoding)
    assert read(tmp_path, cfg=cfg).station == station


@pytest.mark.parametrize("station", ["Peñón", "ПС Южная", "南京变电站"])
def test_utf8_survives_a_character_cut_in_two(tmp_path, station):
    cfg = cfg_text(head=f"{station},Relé,1999").encode().replace(b"\xc3\xa9", b"\xc3")
    assert read(tmp_path, cfg=cfg).station == station


def test_the_user_can_name_the_encoding(tmp_path):
    path = save(tmp_path, cfg=cfg_text(head="תחנה,R,1999").encode("cp1255"))
    assert read_record(path, encoding="cp1255").station == "תחנה"
    with pytest.raises(InputError, match="not utf-8 text"):
        read_record(path, encoding="utf-8")
    with pytest.raises(InputError, match="unknown encoding"):
        read_record(path, encoding="klingon")
