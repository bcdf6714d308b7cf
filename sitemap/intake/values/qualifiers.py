"""What a lab's or a validator's qualifier says of its result."""

import re
from collections.abc import Mapping

from sitemap.intake.values.vocabulary import is_given, meaning

LAB_LETTERS = re.compile(r"[UJBDENPXYZCIKLMQHTRAFSWGV]{1,4}")
_WITH_U = re.compile("^U|U$|UJ|JU")  # not the U of DUP or SUS
# Estimated, in the blank, diluted, over range, presumptive, columns differ, held too long, and
# co-eluting (C, or C20 with congener 20). T, K, L, M and others differ from one agency to the next.
_OF_A_DETECT = re.compile(r"(?:[JBDENPH]|C\d*)+")
_MAX_WORDS = 5  # more are a remark, in which "MDL" or "R" is no code
_REMARKS = {
    "rejected": r"REJECTED|^\s*R\b",
    "nondetect": r"NO[TN][ -]DETECT|(BELOW|LESS THAN) (THE )?(METHOD )?DETECT|^\W*<|^\s*(UJ?|ND)\b",
}


def qualifier_meaning(text: str) -> str:
    """Whether a qualifier says "rejected", "nondetect", "above" or nothing of the kind.

    >>> [qualifier_meaning(q) for q in ("UJ", "J B", "U;R", "J-R", "<", "UNC")]
    ['nondetect', '', 'rejected', '', 'nondetect', '']
    """
    verdicts = {said for part in re.split(r"[;,|]", text.upper()) for said in _meanings(part)}
    return next((kind for kind in ("rejected", "nondetect", "above") if kind in verdicts), "")


def is_over_range(text: str) -> bool:
    """Whether a qualifier says that the result lies above the lab's calibration range.

    >>> [is_over_range(q) for q in ("E", "J,E", "EJ", ">", "EMPC", "EST", "D")]
    [True, True, True, True, False, False, False]
    """
    codes = re.findall(r"[A-Z]+", text.upper())
    flagged = any("E" in code and _OF_A_DETECT.fullmatch(code) for code in codes)
    return flagged or qualifier_meaning(text) == "above"


def stated_meanings(text: str, stated: Mapping[str, str]) -> tuple[set[str], str]:
    """Find the codes in a qualifier whose meaning is `stated`; return those meanings and the rest.

    A code counts among others if marks or spaces part them, or if the others are plain letters of
    a detection, as the J of JEMPC is.

    >>> stated_meanings("J EMPC", {"EMPC": "nondetect"}), stated_meanings("UJ", {"J": "detected"})
    (({'nondetect'}, 'J'), (set(), 'UJ'))
    """
    text, meanings = text.upper(), set[str]()
    if text in stated:
        return {stated[text]}, ""
    if any(
        len(part.split()) > _MAX_WORDS and part.strip() not in stated for part in text.split(";")
    ):
        return meanings, text
    for code in sorted(filter(None, stated), key=len, reverse=True):
        among_others = rf"(?<![A-Z0-9])([JBD]*){re.escape(code)}([JBD]*)(?![A-Z0-9])"
        text, count = re.subn(among_others, r"\1 \2", text)
        if count:
            meanings.add(stated[code])
    return meanings, text.strip(" ,;|/-") if meanings else text


def is_known(text: str) -> bool:
    """Whether a qualifier is empty, or means the same to every lab.

    >>> [is_known(q) for q in ("", "J+", "B,D", "U T", "C20", "TJ", "see note")]
    [True, True, True, True, True, False, False]
    """
    if qualifier_meaning(text) in ("nondetect", "rejected"):
        return True
    return all("unknown" not in _meanings(part) for part in re.split(r"[;,|]", text.upper()))


def _meanings(part: str) -> set[str]:
    if not is_given(part.strip()):
        return set()
    if known := meaning("qualifier", part):
        # "JR" is estimated and rejected; the Water Quality Portal's "J-R" is neither.
        return {"rejected" if part.strip() == "JR" else known}
    if re.search(r"J.*<|>.*<|<.*>", part) and "U" not in part:
        return set()  # detected, between the detection limit and the reporting limit
    if len(part.split()) > _MAX_WORDS:
        said = next((kind for kind, words in _REMARKS.items() if re.search(words, part)), "unknown")
        return {said}
    codes = re.findall(r"[A-Z]+|[<≤>≥]", part)
    return set(map(_code_meaning, codes)) or ({"unknown"} if part.strip(" =*+-0") else set())


def _code_meaning(code: str) -> str:
    if code in "<≤>≥":
        return "nondetect" if code in "<≤" else "above"
    if known := meaning("qualifier", code):
        return known
    if re.fullmatch(r"[UJB]*R[UJB]*", code):
        return "rejected"
    if _WITH_U.search(code) and LAB_LETTERS.fullmatch(code):
        return "nondetect"
    return "detected" if _OF_A_DETECT.fullmatch(code) else "unknown"
