"""Names and numbers for people."""

import re
import unicodedata

import pytest

from sitemap.text import plain_number, readable, rounded, rounded_range, slug


def slug_of_release_0_2(text):
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")[:48] or "unnamed"


def test_latin_text_keeps_the_names_that_it_had():
    latin = [*range(0x370), *range(0x1E00, 0x1F00), *range(0x2000, 0x2130), *range(0xFB00, 0xFB07)]
    names = [f"Bay{chr(code)}one" for code in latin]
    names += ["γ-HCH", "Σ7 PCBs", "Hawaiʻi", "Øresund 5 µm", "Großer Łęg", "x" * 60, "***"]
    assert [name for name in names if slug(name) != slug_of_release_0_2(name)] == []


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("Южный ковш", "южный_ковш"),
        ("Λιμάνι Α", "λιμάνι_α"),
        ("Ζώνη B", "ζώνη_b"),
        ("北区/../1", "北区_1"),
        ("OU-1 北区", "ou_1_北区"),
        ("गंगा", "गंगा"),
    ],
)
def test_other_scripts_are_kept(name, safe):
    assert slug(name) == safe


def test_no_figure_has_a_row_of_zeros_or_a_sign_before_a_range():
    assert rounded(7.1e-8, least=1) == "<1" and readable(7.1e-8) == "7.1e-08"
    assert rounded_range(50, 1300, lower_bound=True) == "50–1,300 or more"
    assert rounded_range(7.1e-8, 12, least=1) == "0–12"


def test_a_result_beside_its_level_is_told_from_it():
    results = (129.96, 130, 130.04, 131.2)
    assert [readable(each, 130) for each in results] == ["129.96", "130", "130.04", "131"]
    assert [plain_number(level, 6) for level in (1e6, 1250.5, -0.0)] == [
        "1,000,000",
        "1,250.5",
        "0",
    ]
