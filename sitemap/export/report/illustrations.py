"""The report's pictures, with their numbers and captions."""

import base64
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from sitemap.analysis import Analysis
from sitemap.export.labels import titles
from sitemap.export.maps.figure_list import numbered_topics
from sitemap.text import natural_key

_CAPTIONS = {
    "plots/{}_variogram.png": "Variogram and validation",
    "plots/{}_action_levels.png": "What each action level takes and leaves",
    "plots/section_*.png": "Section through the cut",
    "plots/core_logs*.png": "Core logs",
    "plots/toxicity_*.png": "Toxicity tests against the chemistry",
}


@dataclass(frozen=True)
class Illustration:
    """`data` is its PNG file, in Base64."""

    number: int
    caption: str
    data: str


class Illustrations:
    """A map has the number that is printed on it, and the plots number on from the last map.

    `not_shown` has the titles of the maps that are left to their files, by their numbers.
    """

    def __init__(self, folder: Path, result: Analysis) -> None:
        self._folder, topics = folder, numbered_topics(result)
        self._shown = {n: t for n, t in topics.items() if t.layout or t.name == "cut_depth"}
        self.not_shown = {n: t.title for n, t in topics.items() if n not in self._shown}
        self._numbers = count(max(topics) + 1)
        self._titles = {listed.contaminant: listed.title for listed in result.maps}
        self._titles |= titles(result.groups)

    def maps(self) -> list[Illustration]:
        paths = {n: self._folder / "maps" / f"{topic.name}.png" for n, topic in self._shown.items()}
        return [
            Illustration(number, self._shown[number].title, _encoded(path))
            for number, path in paths.items()
            if path.exists()
        ]

    def plots(self, pattern: str) -> list[Illustration]:
        """The plots that match, each with the next number. {} in `pattern` is a surface's name."""
        captions = {pattern: _CAPTIONS[pattern]}
        if "{}" in pattern:
            captions = {
                pattern.format(name): f"{_CAPTIONS[pattern]}: {title}"
                for name, title in self._titles.items()
            }
        return [
            Illustration(next(self._numbers), caption, _encoded(path))
            for wanted, caption in captions.items()
            for path in sorted(self._folder.glob(wanted), key=lambda path: natural_key(path.stem))
        ]


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()
