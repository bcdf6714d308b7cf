"""Recognises PCBs, dioxins and furans as labs spell them: by number, structure or CAS number."""

import re
import unicodedata
from functools import cache

from sitemap.common import packaged_table

Structure = tuple[tuple[int, ...], ...]

PCB = "PCB-"
AROCLOR = "Aroclor "
COELUTING = " (counted under another congener)"
_CHLORINES = ("mono", "di", "tri", "tetra", "penta", "hexa", "hepta", "octa", "nona", "deca")
HOMOLOGUES = tuple(f"{prefix.capitalize()}chlorobiphenyls" for prefix in _CHLORINES[:-1])
DECACHLOROBIPHENYL = f"{PCB}209"

_PRIMES = str.maketrans(dict.fromkeys("′’‘`´", "'") | dict.fromkeys("–‐−", "-"))
_COUNT = "|".join(_CHLORINES)
_POSITIONS = r"[2-6]'?(?:\s*,\s*[2-6]'?)*"
_LABEL = r"(?:p?cb|bz|iupac|congener)"
_NUMBER = rf"(?:{_LABEL}s?[\s_#.:-]*(?:no\.?\s*)?)+\(?\d{{1,3}}"
_NUMBERS = rf"{_NUMBER}(?:\s*(?:[/+,&;_-]|and)\s*(?:{_LABEL}[\s_#-]*)?\d{{1,3}})*(?!\d)"
_BIPHENYL = (
    rf"(?:{_COUNT})?[\s-]*chloro[\s-]*(?:1,1'-)?biphenyl"
    rf"|(?:{_COUNT}|mo|tr|te|pe|hx|hp|oc|no|de)-?cb"
)
_COELUTION_WORDS = r"co-?elut\w*|\bc\b|congeners?"
_DIOXIN_CHLORINES = {"tetra": "T", "penta": "Pe", "hexa": "Hx", "hepta": "Hp", "octa": "O"}


def structure(positions: str) -> Structure:
    """The chlorinated positions of each ring, the same however the molecule is turned.

    >>> structure("2',3,4") == structure("2,3',4'") == structure("4',5',6")
    True
    """
    written = re.findall(r"(\d)('?)", positions)
    rings = [[int(place) for place, prime in written if prime == mark] for mark in ("", "'")]
    turned = (min(sorted(ring), sorted(8 - place for place in ring)) for ring in rings)
    return tuple(sorted(map(tuple, turned)))


@cache
def _numbers_by_structure() -> dict[Structure, int]:
    table = packaged_table("analytes", "pcb_congeners.csv")
    return dict(zip(map(structure, table["chlorines"]), table["number"], strict=True))


@cache
def congeners_by_cas() -> dict[str, str]:
    table = packaged_table("analytes", "pcb_congeners.csv")
    return {row.cas: f"{PCB}{row.number}" for row in table.itertuples()}


def congener_name(written: str) -> str:
    """sitemap's name for a PCB congener, homologue, Aroclor, dioxin or furan; otherwise "".

    >>> [congener_name(name) for name in ("PCB 028", "2,4,4'-TrCB", "CB-28 + CB-20", "PCB-1254")]
    ['PCB-28', 'PCB-28', 'PCB-20/28', 'Aroclor 1254']
    >>> congener_name("Pentachlorodibenzofuran, 2,3,4,7,8-"), congener_name("13C12-PCB 28")
    ('2,3,4,7,8-PeCDF', '')
    """
    text = unicodedata.normalize("NFKC", written.translate(_PRIMES)).casefold().strip()
    if not re.search("cb|bz|iupac|congener|chlor|aroclor|cd[df]", text):
        return ""
    return _aroclor(text) or _homologue(text) or _pcb(text) or _dioxin(text)


def _aroclor(text: str) -> str:
    label = r"(?:pcbs?|aroch?lor)"
    mixtures = re.findall(r"(?<!\d)(?:1016|12[1-7]\d)(?!\d)", text)
    rest = re.sub(rf"{label}|1016|12[1-7]\d|and|[\W_]", "", text)
    if mixtures and not rest and re.search(label, text):
        return AROCLOR + "/".join(sorted(set(mixtures)))
    return ""


def _homologue(text: str) -> str:
    plain = re.sub(r"total|homolog(ue)?s?|group|[\W_]", "", text).replace("nono", "nona")
    written = re.fullmatch(rf"({_COUNT})(?:chlor(?:o|inated)biphenyl|(?:chloro)?p?cb)s?", plain)
    return (*HOMOLOGUES, DECACHLOROBIPHENYL)[_CHLORINES.index(written[1])] if written else ""


def _pcb(text: str) -> str:
    """A number that is written decides; nothing else may be in the name but the structure."""
    listed = re.search(_NUMBERS, text)
    rest = text.replace(listed[0], " ") if listed else text
    rest, named = re.subn(_BIPHENYL, " ", rest)
    structures = re.findall(_POSITIONS, rest) if named else []
    if named:
        rest = re.sub(_POSITIONS, " ", rest)
    if re.sub(rf"{_COELUTION_WORDS}|[\W_]", "", rest):
        return ""
    if listed:
        numbers = {int(number) for number in re.findall(r"\d+", listed[0])}
    else:
        numbers = {_numbers_by_structure().get(structure(each), 0) for each in structures}
    return _peak(numbers) if numbers and 1 <= min(numbers) <= max(numbers) <= 209 else ""


def _peak(numbers: set[int]) -> str:
    return PCB + "/".join(map(str, sorted(numbers)))


@cache
def _dioxins() -> dict[tuple[str, str], str]:
    names = packaged_table("analytes", "analytes.csv")["analyte"]
    parts = names.str.extract(r"^([\d,]*)-?((?:T|Pe|Hx|Hp|O)CD[DF])$").dropna()
    return {
        (places.replace(",", ""), short.lower()): names[i]
        for i, places, short in parts.itertuples()
    }


def _dioxin(text: str) -> str:
    plain = re.sub(r"[\W_]", "", re.sub(r"\((?:\w{1,2}cd[df]|dioxin)\)$|\[b,e\]\[1,4\]", "", text))
    for prefix, short in _DIOXIN_CHLORINES.items():
        for ending, letter in (("(?:p|para)?dioxin", "d"), ("furan", "f")):
            pattern = rf"{prefix}(?:chloro?dibenzo{ending}|cd{letter})"
            plain = re.sub(pattern, f"{short.lower()}cd{letter}", plain)
    places, short = re.sub(r"\D", "", plain), re.sub(r"\d", "", plain)
    return _dioxins().get((places.replace("12346789", ""), short), "")


def with_coelution(analyte: str, qualifier: str) -> str:
    """A congener whose qualifier says that it co-elutes with another is named as that pair.

    >>> with_coelution("PCB-28", "J C20"), with_coelution("PCB-20", "C")
    ('PCB-20/28', 'PCB-20')
    """
    partner = re.search(r"C-?\s?(\d{1,3})(?!\d)", qualifier.upper())
    if not (partner and analyte.startswith(PCB) and 1 <= int(partner[1]) <= 209):
        return analyte
    return _peak({int(number) for number in re.findall(r"\d+", analyte)} | {int(partner[1])})


def compounds_in(analyte: str) -> list[str]:
    """The congeners or Aroclors that one result stands for.

    >>> compounds_in("PCB-20/28"), compounds_in("Pyrene")
    (['PCB-20', 'PCB-28'], ['Pyrene'])
    """
    listed = re.fullmatch(rf"({PCB}|{AROCLOR})([\d/]+)", analyte)
    return [listed[1] + number for number in listed[2].split("/")] if listed else [analyte]
