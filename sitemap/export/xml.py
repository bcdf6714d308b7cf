"""Builds XML in which users' text stays text: for KML, GPX and the files of QGIS."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def node(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    """An element with its attributes, and with its child elements or its text.

    >>> xml_text(node("name", "A&B", id=1))
    '<name id="1">A&amp;B</name>'
    """
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    for child in children:
        if isinstance(child, str):
            element.text = child
        else:
            element.append(child)
    return element


def xml_text(root: Element) -> str:
    """The XML as text, less the control characters that would make a whole file unreadable."""
    return _NOT_XML.sub(" ", ElementTree.tostring(root, "unicode"))


def write_xml(path: Path, root: Element) -> None:
    """Write an XML file in UTF-8."""
    path.write_text('<?xml version="1.0" encoding="utf-8"?>\n' + xml_text(root), "utf-8")
