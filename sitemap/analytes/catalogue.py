"""Recognises an analyte by name or CAS number. A near miss is suggested, never guessed."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from sitemap.analytes.congeners import compounds_in, congener_name, congeners_by_cas
from sitemap.common import packaged_table
from sitemap.text import squeeze

METALS = ("sem_metal", "metal")
BULK_ONLY = "screening"  # the kind of an analyte that has no toxic units
TOTAL = "total"  # a bulk analyte that is a sum of others
JUDGED = "judged"  # a bulk analyte that a cleanup level rests on
MEMBER_OF = " ∋ "  # between a total and a name that the settings map onto it

# The end of a name such as "TOC (Rep1)" or "TOC, average".
LAB_RUN = re.compile(r"[\s(\[,_-]+((?:rep(?:licate)?|run)\s*#?\d|average|avg|mean)\.?[)\]]?$", re.I)

_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "&": "+", " and ": "+"}
_SURROGATE = re.compile(
    r"[-\s(\[]d\s?\d{1,2}\b|ened\d|13c|\bc-?13\b|^d\d{1,2}\b|surr|deuter|label|37cl|\dL$",
    re.I,
)
_NOT_ONE_COMPOUND = re.compile(
    r"\bc\d\b|total|\bsum\b|\+|teq|equiv|normali|tclp|splp|\bvi\b|\biii\b|valent", re.I
)
_MEDIUM_WORDS = (
    ("sem", r"simultaneously[ _]extract(?:ed|able)(?:[ _]metals?)?|avs[/_-]sem|sem[/_-]avs|sem"),
    ("cfree", r"c[ _]?free|freely[ _]dissolved"),
    ("porewater", r"pore[ _]?water|interstitial(?:[ _]water)?"),
    ("pdms", r"pdms"),
    ("pom", r"pom"),
    ("pe", r"pe(?:[ _]sampler)?"),
    ("", r"bulk|sediment|sim"),
)
_REMARK = re.compile(r" (by|via|-) .*| \([^()-]*\)$|, [^-]*$", re.I)  # "Dieldrin by GC"
_OTHER_FORM = re.compile(r"\b(vi|iii|\d{2,3})\b|valent|methyl|inorg|tclp|splp|teq|normali", re.I)
_LOCANTS = re.compile(r"[(\[][^()\[\]]+[)\]](?= ?[a-z])", re.I)
_LETTER_AFTER = re.compile(r"([a-z]|.*[a-z]{2})[-_ /:(\[]+([a-z])[\W_]*")
_ISOMER_AFTER = re.compile(  # "DDE 4,4'", "BHC (gamma)", "Dichlorobenzene, 1,4-"
    r"(.+?)[\s,_(-]+((?:[\dopm]['′’]?,?){1,8}|alpha|beta|gamma|delta|cis|trans|[αβγδ])-?\)?", re.I
)
_TOTAL_METAL = re.compile(r"(?:Tot|[Tt])(?:[-_ .]|(?=[A-Z][a-z]))(\w+)|([A-Z][a-z])[-_ ]?T(?:ot)?")
_PERCENT_DRY = re.compile(r"dry[ _]?(wt|weight)\W*%\)?", re.I)  # without the %, it may be a mass
_FRACTION = re.compile(r"(.+),\s*(?:total|none|not recorded)", re.I)
_CALCULATED = re.compile(r"(.+?)[\s,(-]+calc(?:ulated)?\b.*", re.I)
_SAYS_TOTAL = re.compile(r"tot(al)?(?![a-z])|(?<![a-z])sum(?![a-z])|[Σ∑]|teq", re.I)
_METAL_WORDS = r"total[ _]recoverable|recoverable|total|dissolved"


@dataclass(frozen=True)
class Match:
    """An analyte, its kind as in data/analytes.csv, and the medium if its name gives one."""

    analyte: str = ""
    kind: str = ""
    medium: str = ""
    conflict: str = ""


@cache
def name_key(name: str) -> str:
    """What the spellings of one name share.

    >>> name_key("C1-Pyrene/fluoranthenes") == name_key("c1 Fluoranthenes_Pyrenes")
    True

    A letter that stands apart at the end says something of its own, and completes no word.

    >>> name_key("Solid-S") == name_key("Solids")
    False
    """
    text = unicodedata.normalize("NFKD", name).casefold().split("***retired")[0]
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    for written, plain in _GREEK.items():
        text = text.replace(written, plain)
    if suffixed := _LETTER_AFTER.fullmatch(text):
        return f"{name_key(suffixed[1])} {suffixed[2]}"
    key = squeeze(text).replace("napth", "naphth").replace("benzo", "benz")
    key = re.sub(r"(?<=^c\d)alkyl(ated)?", "", key)
    # Only an alkyl group may drop its plural: "Naphthalenes" alone is a total.
    alkyl = re.fullmatch(r"(c\d)([a-z]+enes?)", re.sub(r"^([a-z]+)(c\d)$", r"\2\1", key))
    if not alkyl:
        return key
    return alkyl[1] + "".join(sorted(re.findall(r"([a-z]+?ene)s?", alkyl[2])))


def _without(pattern: str, name: str) -> tuple[str, int]:
    return re.subn(rf"(?<![a-z])(?:{pattern})(?![a-z])", " ", name, flags=re.I)


@cache
def _counts(key: str) -> list[str]:
    """The parts of a name that no slip of the fingers changes."""
    return re.findall(r"\d|^di|^tri|^tetra|^in(?=org)|(?<!m)ethyl", key)


def _cas_key(cas: str) -> str:
    return cas.replace("-", "").lstrip("0")


class Catalogue:
    """The packaged analytes, with those that a site adds as {name: (kind, CAS number)}.

    `named` are the added analytes, and `unlisted` those of them that the package does not know.
    """

    def __init__(self, added: dict[str, tuple[str, str]] | None = None) -> None:
        self._by_name: dict[str, str] = {}
        self._by_cas = {_cas_key(cas): name for cas, name in congeners_by_cas().items()}
        self.kinds: dict[str, str] = {}
        self.totals: set[str] = set()
        self.unlisted: set[str] = set()
        self.named: set[str] = set()
        self._judged: set[str] = set()
        for row in packaged_table("analytes", "analytes.csv", keep_default_na=False).itertuples():
            self._add(row.analyte, row.kind, row.cas, row.spellings.split("|"))
        for name, (kind, cas) in (added or {}).items():
            known = self.match(name).analyte if kind in (BULK_ONLY, JUDGED) else self._look_up(name)
            self.named.add(known or name)
            if not known:
                self.unlisted.add(name)
            if not known or (kind not in (BULK_ONLY, JUDGED) and self._kind(known) == BULK_ONLY):
                self._add(known or name, kind, cas, [])
            if kind == JUDGED:
                self._judged.update(compounds_in(known or name))

    def _add(self, analyte: str, kind: str, cas: str, spellings: list[str]) -> None:
        self.kinds[analyte] = BULK_ONLY if kind in (TOTAL, JUDGED) else kind
        if kind == TOTAL:
            self.totals.add(analyte)
        for key in map(name_key, filter(None, [analyte, *spellings])):
            self._by_name[key] = analyte
            self._by_name.setdefault(key.replace(" ", ""), analyte)  # as in "Endosulfan.I"
        if cas:
            self._by_cas[_cas_key(cas)] = analyte

    def _kind(self, analyte: str) -> str:
        return self.kinds.get(analyte, BULK_ONLY if analyte else "")

    def is_judged(self, analyte: str) -> bool:
        """Whether a cleanup level rests on this analyte."""
        names = (name for part in analyte.split(MEMBER_OF) for name in compounds_in(part))
        return not self._judged.isdisjoint(names)

    def renamed(self, written: str, meant: str, all_meant: Iterable[str]) -> Match:
        """The analyte of a name that the settings map onto another.

        A name mapped onto a total is one of its members, unless it is the lab's own total: it
        says so, or it is the only name mapped there and is much like the total's own.
        """
        match, itself = self.match(meant), self.match(written).analyte
        if match.analyte not in self.totals or itself in self.totals or _SAYS_TOTAL.search(written):
            return match
        stems = [word[:3] for word in match.analyte.casefold().split() if word != "total"]
        alone = sum(self.match(name).analyte == match.analyte for name in all_meant) == 1
        unknown = not itself or itself in self.unlisted
        if alone and unknown and any(stem in written.casefold() for stem in stems):
            return match
        return replace(match, analyte=f"{match.analyte}{MEMBER_OF}{itself or written}")

    def canonical(self, name: str) -> str:
        """The catalogue's spelling of a name, or the name itself if it is unknown."""
        return self.match(name).analyte or name

    def match(self, name: str, cas: str = "", method: str = "") -> Match:
        """The analyte of a row. The name decides; the CAS number serves where it is unknown."""
        by_name = self._match_name(name)
        number = re.fullmatch(r"0*(\d+)-?(\d\d)-?(\d)", cas or name)
        by_cas = self._by_cas.get("".join(number.groups()), "") if number else ""
        if by_name.analyte:
            # Labs file a co-elution or an alkyl group under one member's number.
            single = by_name.analyte in self._by_cas.values()
            clash = by_cas and single and by_cas != by_name.analyte and by_name.kind != BULK_ONLY
            return replace(by_name, conflict=by_cas) if clash else by_name
        if by_cas and not (_SURROGATE.search(name) or _NOT_ONE_COMPOUND.search(name)):
            return Match(by_cas, self._kind(by_cas), by_name.medium)
        # The Lloyd Kahn method removes carbonate first, so its "total" carbon is organic.
        if squeeze(name) in ("totalcarbon", "carbontotal") and "kahn" in method.lower():
            return Match("TOC", "support")
        return Match()

    def _match_name(self, name: str) -> Match:
        name = LAB_RUN.sub("", name)
        analyte, medium = self._look_up(name), ""
        if not analyte:
            for candidate, pattern in _MEDIUM_WORDS:
                name, count = _without(pattern, name)
                medium = medium or (candidate if count else "")
            analyte = self._look_up(name)
        if not analyte:
            metal = self._look_up(_without(_METAL_WORDS, name)[0])
            if not metal and (short := _TOTAL_METAL.fullmatch(name.strip(" _"))):  # "THg", "Hg-T"
                metal = self._look_up(short[1] or short[2])
            analyte = metal if self.kinds.get(metal) in METALS else ""
        if not analyte and _PERCENT_DRY.fullmatch(name):
            analyte = "Solids"
        if not analyte and (plain := _FRACTION.fullmatch(name)):
            # "Pyrene, Total" is the total fraction; "C1-Fluorenes, total" is that group.
            analyte = self._look_up(plain[1])
        if not analyte and (total := _CALCULATED.fullmatch(name)):
            analyte = named if (named := self._look_up(total[1])) in self.totals else ""
        if medium == "sem" and self.kinds.get(analyte) not in METALS:
            analyte = ""  # the ratio or difference of SEM and AVS is neither of them
        return Match(analyte, self._kind(analyte), medium)

    def _look_up(self, name: str) -> str:
        if analyte := self._by_name.get(name_key(name)) or congener_name(name):
            return analyte
        # An index's order, as in "Dichlorobenzene, 1,4-".
        if inverted := re.fullmatch(r"(.+?),\s+(\S+-)", name.strip()):
            return self._by_name.get(name_key(inverted[2] + inverted[1]), "")
        after = _ISOMER_AFTER.fullmatch(name.strip())
        if after and (analyte := self._by_name.get(name_key(f"{after[2]}-{after[1]}"), "")):
            return analyte
        # "Lindane (gamma-BHC)": two names, which must agree.
        pair = re.fullmatch(r"(.+?)\s*\(([^()]+)\)[\s(),]*(?:\*{3}retired.*)?", name)
        outer, inner = (
            (self._by_name.get(name_key(part), "") for part in pair.groups()) if pair else ("", "")
        )
        return outer if outer == inner else ""

    def suggest(self, name: str) -> str:
        """The analyte that an unknown name may have been meant for, or ""."""
        key = name_key(_REMARK.sub("", name))
        remark = _REMARK.search(name)
        if _SURROGATE.search(name) or (remark and _OTHER_FORM.search(remark[0])):
            return ""
        if key in ("totalcarbon", "carbon", "carbontotal"):
            return "TOC"
        names = [known for known in self._by_name if _counts(known) == _counts(key)]
        # A slip changes a letter or so. A further word or letter makes another substance.
        alike = [k for k in names if abs(len(k) - len(key)) < 2 and (" " in k) == (" " in key)]
        close = difflib.get_close_matches(key, alike, n=1, cutoff=0.88)
        if not close and re.match(r"c\d[a-z]{6}", key):
            close = [known for known in names if known[:2] == key[:2] and key[2:] in known]
        analyte = self._by_name[close[0]] if close else ""
        # Other letters in the brackets, as in benzo[j] and benzo[k], make another isomer.
        written, meant = (squeeze("".join(_LOCANTS.findall(text))) for text in (name, analyte))
        return "" if written and meant and written != meant else analyte
