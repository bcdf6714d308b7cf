"""Finds the role of each column, from data/columns.csv and the user's own mapping."""

import re
from collections.abc import Callable, Sequence
from functools import cache

from sitemap.analytes.catalogue import METALS, Catalogue, Match, name_key
from sitemap.analytes.congeners import congener_name
from sitemap.analytes.units import is_concentration, metres_per, parse_unit
from sitemap.common import Bools, packaged_table
from sitemap.errors import InputError
from sitemap.intake.columns import words
from sitemap.intake.columns.roles import (
    COMPANIONS,
    COORDINATES,
    DEPTHS,
    ENDPOINTS,
    FALLING_BACK,
    MEASURED,
    Role,
    Roles,
    best_columns,
    one_of,
    pair_units,
    twin_problems,
)
from sitemap.intake.names import plain_name
from sitemap.intake.settings import TableFile
from sitemap.intake.tables import GEOMETRY_COLUMNS, Table
from sitemap.intake.values.numbers import is_number
from sitemap.intake.values.vocabulary import meaning
from sitemap.text import listing, squeeze

TO_BE_NAMED = "?"  # in a fix, for a column or an analyte that only the user can know
_NUMBERED = re.compile(r"[A-Za-z]+([-_]\d|\d\d)\w?")  # PEC-2 is a sample, and no benchmark


@cache
def _synonyms(table: str) -> dict[str, tuple[str, int, str]]:
    """{header: (role, rank, layout)}; the lower rank wins."""
    rows = packaged_table("intake", "columns.csv", keep_default_na=False)
    listed = [
        (squeeze(header), row.role, row.layout)
        for row in rows[rows["table"].isin([table, "both"])].itertuples()
        for header in row.headers.split("|")
    ]
    return {key: (role, rank, layout) for rank, (key, role, layout) in enumerate(listed)}


def role_names(kind: str = "results") -> list[str]:
    """The roles that the setting `columns` can give."""
    return sorted({role for role, _, _ in _synonyms(kind).values()})


def splits(header: str) -> list[tuple[str, str]]:
    """Each way to read a header as a name and then a unit, the longest unit first."""
    cuts = [match.start() for match in re.finditer(r"[\s_,(\[%]|\.(?=[.a-zµ])", header)]
    return [(header[:cut].strip(" _,."), header[cut:].strip(" _,.()[]")) for cut in cuts]


def unit_in(header: str, is_unit: Callable[[str], object]) -> str:
    """The unit that ends a header, or is all of it."""
    return next((unit for unit in (header, *(u for _, u in splits(header))) if is_unit(unit)), "")


def without_unit(header: str) -> str:
    return next((name for name, unit in splits(header) if name and is_concentration(unit)), header)


def unit_of_role(header: str, role: str) -> str:
    """The unit in a header. A coordinate's is its hemisphere and datum, as in "Long_W_NAD27"."""
    if role in COORDINATES:
        side = [word for word in words.words(header) if word in ("w", "west", "s", "south")]
        datum = [d for d in ("nad27", "nad83", "wgs84") if d in header.lower().replace(" ", "")]
        return " ".join(side[:1] + datum)
    if role in DEPTHS:
        return unit_in(header, metres_per)
    return unit_in(header, is_concentration) if role in MEASURED else ""


class Headers:
    """Judges the headers of one file. `kind` is "results" or "toxicity"."""

    def __init__(
        self,
        entry: TableFile,
        kind: str = "results",
        catalogue: Catalogue | None = None,
        renamed: dict[str, str] | None = None,
        units: dict[str, str] | None = None,
    ) -> None:
        self.entry, self.catalogue = entry, catalogue
        self.renamed = {name_key(written): name for written, name in (renamed or {}).items()}
        self._synonyms = _synonyms(kind)
        roles = role_names(kind)
        if unknown := [role for role in entry.columns if role not in roles]:
            raise InputError(
                f"The settings of {entry.path}: columns has the unknown key {unknown[0]!r}. "
                f'Write role = "header", where the role is one of {", ".join(roles)}.'
            )
        if unnamed := [r for r, names in entry.columns.items() if TO_BE_NAMED in _as_list(names)]:
            raise InputError(
                f"The settings of {entry.path}: in columns, write the header of the {unnamed[0]} "
                f"in place of {TO_BE_NAMED}."
            )
        self._stated = {
            squeeze(header): (role, rank - len(entry.columns[role]) - 2)
            for role in entry.columns
            for rank, header in enumerate(_as_list(entry.columns[role]))
        }
        self._analytes, self.match = cache(self._analyte), cache(self._match)
        self.listed = cache(self._listed)
        self.unit_of = {self.match(key).analyte: unit for key, unit in (units or {}).items()}

    def _match(self, name: str, cas: str = "", method: str = "") -> Match:
        if self.catalogue is None:
            return Match()
        if meant := self._meant(name):
            return self.catalogue.renamed(name, meant, self.renamed.values())
        matched = self.catalogue.match(name, cas, method)
        if not matched.analyte and (plain := plain_name(name)) not in ("", name):
            return self.catalogue.match(plain, cas, method)
        return matched

    def is_renamed(self, name: str) -> bool:
        return bool(self._meant(name))

    def _meant(self, name: str) -> str:
        """What the settings map a name onto. A congener may be spelt there in any way."""
        if not self.renamed:
            return ""
        meant = self.renamed.get(name_key(name), "")
        return meant or (
            self.renamed.get(name_key(congener), "") if (congener := congener_name(name)) else ""
        )

    def is_judged(self, analyte: str) -> bool:
        return self.catalogue is not None and self.catalogue.is_judged(analyte)

    def is_named(self, analyte: str) -> bool:
        """Whether the settings ask anything of an analyte."""
        return self.catalogue is not None and analyte in self.catalogue.named

    def supports(self, name: str) -> bool:
        return self.match(name).kind == "support"

    def usual_unit(self, name: str) -> str:
        """The unit to propose for an analyte that has none."""
        match = self.match(name)
        if match.analyte in ("AVS", "Total SEM") or match.medium == "sem":
            return "umol/g"
        if match.kind == "support":
            return "mg/L" if match.analyte in ("DOC", "Hardness") else "%"
        return "mg/kg" if match.kind in METALS else "ug/kg"

    def _listed(self, header: str) -> Role | None:
        """The role of a header in data/columns.csv, or in the settings."""
        if header in GEOMETRY_COLUMNS:
            return Role(header[-2], rank=-1)
        if stated := self._stated.get(squeeze(header)):
            units = [unit for _, unit in splits(header) if parse_unit(unit) or metres_per(unit)]
            unit = unit_of_role(header, stated[0]) or next(iter(units), "")
            return Role(*stated, unit=unit, judged_by="settings")
        if known := self._synonyms.get(squeeze(header)):
            ices = squeeze(header) in ("dephu", "dephl") and not getattr(
                self.entry, "depth_unit", ""
            )
            return Role(*known, unit="m" if ices else "")
        for name, unit in splits(header):
            matched, rank, layout = self._synonyms.get(squeeze(name), ("", 0, ""))
            if matched in COORDINATES and is_concentration(unit):  # Y (ppm) is yttrium
                return None
            if (
                (matched in MEASURED and parse_unit(unit))
                or (matched in DEPTHS and metres_per(unit))
                or (matched in COORDINATES and meaning("datum", unit))
                or (matched in (*COORDINATES, "date", *ENDPOINTS) and header.endswith((")", "]")))
            ):
                return Role(matched, rank, layout, unit)
        return None

    def role(self, header: str) -> Role | None:
        """The listed role, unless the settings give that to other columns."""
        role = self.listed(header)
        return None if role and role.rank >= 0 and role.name in self.entry.columns else role

    def analyte(self, header: str) -> tuple[str, str] | None:
        return self._analytes(header)

    def _analyte(self, header: str) -> tuple[str, str] | None:
        """The name and unit in a header such as "Pyrene (µg/kg)"."""
        if len(header) > 200 or not header:
            return None
        for name, unit in splits(header):
            if parse_unit(unit) and self.match(name).analyte:
                return name, unit
        if matched := self.match(header).analyte:
            percent = "%" in header or matched in ("Solids", "Moisture")
            fraction = squeeze(header) in ("foc", "fractionorganiccarbon")
            return header, "%" if percent else "fraction" if fraction else ""
        # A known analyte in an unknown unit is a column to complain of, not one to pass over.
        odd = re.fullmatch(r"(.+?)\s*[(\[]([^()]*(?:/|\bpp)[^()]*)[)\]]", header)
        return (odd[1], odd[2]) if odd and self.match(odd[1]).analyte else None

    def says(self, cell: str) -> str:
        if not cell or len(cell) > 200 or self.analyte(cell) or cell in ("ND", "nd", "x", "X"):
            return ""
        if role := self.listed(cell.rstrip(": ")):
            return role.name
        if words.says(cell, "<criterion>") and not _NUMBERED.fullmatch(cell):
            return "criterion"
        lab_number = words.says(cell, "<lab_number>")
        numbered = re.search(r"\d", cell) and not words.says(cell, "result|conc|mdl|[dr]l$|q$|qual")
        return "sample" if lab_number else "" if numbered else next(iter(words.hints(cell)), "")

    def detail(self, cell: str) -> int:
        if role := self.role(cell):
            return 2 + bool(role.unit)
        if analyte := self.analyte(cell):
            return 2 + bool(analyte[1])
        return bool(words.hints(cell))

    def score(self, row: Sequence[str]) -> int:
        filled = [cell.strip() for cell in row if 0 < len(cell) < 200]
        cells = [cell for cell in filled if not is_number(cell)]
        roles = {role.name for cell in cells if (role := self.role(cell))}
        hinted = {role for cell in cells if not self.role(cell) for role in words.hints(cell)[:1]}
        if not (roles | hinted) & {"analyte", "cas"}:  # "Result | Qual" under analytes is no header
            roles, hinted = (matched - {"value", *COMPANIONS} for matched in (roles, hinted))
        score = 2 * len(roles) + len(hinted - roles) + sum(bool(self.analyte(c)) for c in cells)
        return 0 if score <= 3 and len(cells) < len(filled) else score

    def filters_on(self, header: str) -> bool:
        return any(squeeze(header) == squeeze(name) for name in self.entry.where)

    def accounts_for(self, header: str) -> bool:
        """Whether a column that is not read is known for what it is, or has been turned off."""
        role = self.listed(header)
        return role is not None and role.name not in ("depth_interval", "datum")

    def needed(self, header: Sequence[str]) -> list[int]:
        roles = {role.name for cell in header if (role := self.role(cell))}
        if not {"analyte", "value"} <= roles:
            return list(range(len(header)))
        return [i for i, cell in enumerate(header) if self.detail(cell) or self.filters_on(cell)]

    def has_needed(self, table: Table) -> bool:
        return set(self.needed(table.header)) <= set(table.columns)

    def assign(self, table: Table, fitness: Callable[[int, str], int] | None = None) -> Roles:
        """The listed columns of each role, best first.

        `fitness` says how well a column's content suits a role. With it, the fittest column goes
        first, and twins are left for `twin_problems`.
        """
        matched: Roles = {}
        for index in table.columns:
            if role := self.role(table.name_of(index)) or self.role(table.header[index]):
                matched.setdefault(role.name, []).append((index, role))
        for name, columns in matched.items():
            columns.sort(key=lambda column: column[1].rank)
            if fitness and len(columns) > 1 and name not in FALLING_BACK:
                ranked = sorted((-fitness(i, name), n) for n, (i, _) in enumerate(columns))
                matched[name] = [columns[position] for _, position in ranked]
        pair_units(table, matched)
        if not fitness and (problems := twin_problems(table, matched, lambda *_: False)):
            raise problems[0]
        return matched if fitness else best_columns(matched)

    def check_stated(self, tables: list[Table]) -> None:
        """Every column that the settings name must be in the file."""
        headers = [header for table in tables for header in table.header if header]
        letters = [table.name_of(index) for table in tables for index in table.columns]
        present = set(map(squeeze, headers + letters))
        stated = [name for names in self.entry.columns.values() for name in _as_list(names)]
        for key, names in (("columns", stated), ("where", list(self.entry.where))):
            if absent := [name for name in names if squeeze(name) not in present]:
                raise InputError(
                    f"{self.entry.path} has no column {listing(map(repr, absent))}, which {key} "
                    f"names in the settings. Its columns are {listing(headers, 200)}."
                )

    def passes_filter(self, table: Table) -> dict[str, Bools]:
        """For each column of `where` that the table has, the rows that it keeps."""
        kept = {}
        for name, wanted in self.entry.where.items():
            allowed = wanted if isinstance(wanted, list) else [wanted]
            for index, column in table.columns.items():
                if squeeze(table.header[index]) == squeeze(name):
                    kept[name] = one_of(allowed, column)
        return kept


def _as_list(names: str | list[str]) -> list[str]:
    return [name for name in ([names] if isinstance(names, str) else names) if name]
