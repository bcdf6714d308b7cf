"""The pieces of XML that styles, layouts and the project are all made of."""

from xml.etree.ElementTree import Element

from sitemap.export import styles
from sitemap.export.styles import Symbol
from sitemap.export.xml import node, xml_text

Box = tuple[float, float, float, float]  # left, top, width and height, in millimetres

QGIS_VERSION = "3.22.0"
FONTS = ("Arial", "Liberation Sans", "Helvetica")  # the first that is installed
MM_PER_POINT = 25.4 / 72
# name: (QGIS's marker, its angle, the size at which it looks as large as a circle)
_MARKERS = {
    "triangle up": ("equilateral_triangle", 0, 1.4),
    "triangle down": ("equilateral_triangle", 180, 1.4),
    "cross": ("cross2", 0, 1),
    "square": ("square", 0, 0.88),
    "diamond": ("diamond", 0, 1.15),
}
_HATCH_ANGLES = {"": (), "/": (45,), "\\": (135,), "x": (45, 135), ".": (0, 90)}


def document(root: Element) -> str:
    return "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n" + xml_text(root)


def literal(value: object) -> str:
    """A value in a QGIS expression."""
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + str(value).replace("\\", "\\\\").replace("'", "''") + "'"


def case(branches: dict[str, str], otherwise: str) -> str:
    """An expression that gives the answer to the first test that holds.

    >>> case({"a > 1": "'high'"}, "'low'")
    "CASE WHEN a > 1 THEN 'high' ELSE 'low' END"
    """
    tests = "".join(f" WHEN {test} THEN {answer}" for test, answer in branches.items())
    return f"CASE{tests} ELSE {otherwise} END"


def verbatim(text: str) -> str:
    """Text for a layout's label, in which QGIS would otherwise evaluate "[% … %]"."""
    return text.replace("[%", "[ %")


def colour(hex_colour: str, opacity: float = 1) -> str:
    if not hex_colour:
        return "0,0,0,0"
    return ",".join(map(str, [*styles.rgb(hex_colour), round(255 * opacity)]))


def options(values: dict[str, object], **attributes: object) -> Element:
    def option(name: str, value: object) -> Element:
        if isinstance(value, dict):
            return options(value, name=name)
        kind = "bool" if isinstance(value, bool) else "QString"
        text = literal(value) if isinstance(value, bool) else value
        return node("Option", name=name, value=text, type=kind)

    return node("Option", *(option(*pair) for pair in values.items()), type="Map", **attributes)


def defined_by(tag: str, **expressions: str) -> Element:
    """Properties that QGIS takes from expressions."""
    by_name = {k: {"active": True, "expression": v, "type": 3} for k, v in expressions.items()}
    return node(tag, options({"name": "", "properties": by_name, "type": "collection"}))


def item(kind: int, name: str, box: Box, *children: Element, **attributes: object) -> Element:
    """An item of a print layout; `kind` is QGIS's number for its class."""
    place = f"{box[0]},{box[1]},mm"
    defaults = {
        "position": place,
        "positionOnPage": place,
        "size": f"{box[2]},{box[3]},mm",
        "visibility": 1,
        "frame": "false",
        "outlineWidthM": "0.2,mm",
        "background": "false",
        "opacity": 1,
        "referencePoint": 0,
        "zValue": 2,
    }
    identity = {"type": kind, "id": name, "uuid": f"{{{name}}}"}
    return node("LayoutItem", *children, **(defaults | attributes | identity))


def text_style(
    size: float, bold: bool = False, ink: str = styles.INK, halo: bool = False, **more: object
) -> Element:
    """A style of text. The weight is left to Qt, and bold is asked for by name.

    QGIS hands `fontWeight` to Qt as it is. Normal is 50 in Qt 5 (QGIS 3) but 400 in Qt 6 (QGIS 4),
    where 50 is thinner than Thin. Both take −1 as "the default".
    """
    buffer = node(
        "text-buffer",
        bufferDraw=int(halo),
        bufferSize=0.6,
        bufferSizeUnits="MM",
        bufferColor=colour("#ffffff"),
        bufferOpacity=0.85,
    )
    return node(
        "text-style",
        node("families", *(node("family", name=name) for name in FONTS)),
        buffer,
        fontFamily=FONTS[0],
        fontSize=size,
        fontSizeUnit="Point",
        fontWeight=-1,
        namedStyle="Bold" if bold else "",
        forcedBold=int(bold),
        textColor=colour(ink),
        textOpacity=1,
        **more,
    )


def font(tag: str, size: float, bold: bool = False) -> Element:
    """Qt 5's description of a font. Qt 6 knows it by its ten fields, and converts the weight."""
    description = f"{FONTS[0]},{size},-1,5,{75 if bold else 50},0,0,0,0,0"
    return node(tag, description=description, style="", bold=int(bold))


def symbol_element(symbol: Symbol, dimension: int, name: object = "", fill_by: str = "") -> Element:
    """A symbol for points, lines or areas. `fill_by` is an expression for a marker's colour."""
    width = round(symbol.width * MM_PER_POINT, 3)
    stroke = {"outline_color": colour(symbol.edge), "outline_width": width, "joinstyle": "round"}
    fill = colour(symbol.fill, symbol.opacity)
    if dimension == 0:
        shape, angle, factor = _MARKERS.get(symbol.marker, (symbol.marker, 0, 1))
        size = round(symbol.size * factor * MM_PER_POINT, 2)
        values = {"name": shape, "angle": angle, "color": fill, "size": size} | stroke
        by_value = [defined_by("data_defined_properties", fillColor=fill_by)] if fill_by else []
        parts = [_symbol_layer("SimpleMarker", values, *by_value)]
    elif dimension == 1:
        values = {"line_color": colour(symbol.edge or symbol.fill), "line_width": width}
        parts = [
            _symbol_layer("SimpleLine", values | {"line_style": symbol.dash, "joinstyle": "round"})
        ]
    else:
        values = {"color": fill, "style": "solid" if symbol.fill else "no"} | stroke
        values["outline_style"] = symbol.dash if symbol.edge else "no"
        parts = [_symbol_layer("SimpleFill", values)]
        # Qt's own patterns are in pixels, and would be a grey wash in print.
        lines = {"color": colour(symbol.edge), "distance": 1.5, "line_width": 0.2}
        for angle in _HATCH_ANGLES[symbol.hatch]:
            parts.append(_symbol_layer("LinePatternFill", lines | {"angle": angle}))
    kind = ("marker", "line", "fill")[dimension]
    return node("symbol", *parts, name=name, type=kind, alpha=1, clip_to_extent=1)


def _symbol_layer(kind: str, values: dict[str, object], *children: Element) -> Element:
    attributes = {"class": kind, "pass": 0, "enabled": 1, "locked": 0}
    return node("layer", options(values), *children, **attributes)
