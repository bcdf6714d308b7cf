"""Writes a map as a vector PDF whose text can be searched and copied.

Matplotlib's own backend lays out each line and embeds each glyph anew for every file, which takes
more than half of a map's time. This renderer does only what maps need, from cached glyphs. What it
cannot draw (an aerial image, a joined script) goes to Matplotlib's backend.
"""

import io
import zlib
from functools import cache
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Transform

from sitemap.export.maps.labelling import glyph, is_joined_script

_OPERATORS = {int(Path.MOVETO): "m", int(Path.LINETO): "l", int(Path.CURVE4): "c"}
_GLYPH_UNITS, _HATCH_WIDTH = 1000, 0.5


class _UnsupportedError(Exception):
    pass


def pdf_bytes(figure: Figure) -> bytes:
    renderer = _Renderer(figure)
    try:
        figure.draw(renderer)
    except _UnsupportedError:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
        return buffer.getvalue()
    return renderer.finished()


def _numbers(*values: float) -> str:
    return " ".join(f"{value:.4f}".rstrip("0").rstrip(".") for value in values)


def _operations(path: Path, transform: Transform) -> str:
    points = transform.transform(path.vertices).tolist()
    codes = [Path.MOVETO, *[Path.LINETO] * len(points)] if path.codes is None else path.codes
    parts, index, codes = [], 0, np.asarray(codes).tolist()
    while index < len(points):
        code, count = codes[index], {3: 2, 4: 3}.get(codes[index], 1)
        own = points[index : index + count]
        if code == Path.CURVE3:  # PDF has only cubic curves
            start, control, end = np.array([points[index - 1], *own])
            code, own = 4, [(start + 2 * control) / 3, (end + 2 * control) / 3, end]
        place = " ".join(f"{x:.2f} {y:.2f}" for x, y in own)
        parts.append(f"{place} {_OPERATORS[code]}" if code in _OPERATORS else "h")
        index += count
    return "\n".join(parts)


def _stream(content: str, entries: str = "") -> bytes:
    packed = zlib.compress(content.encode(), 3)
    head = f"<< {entries} /Filter /FlateDecode /Length {len(packed)} >>\nstream\n"
    return head.encode() + packed + b"\nendstream"


@cache
def _glyph_stream(character: str, bold: bool) -> bytes:
    vertices, codes, advance = glyph(character, bold)
    outline = _operations(Path(vertices, codes), Affine2D().scale(_GLYPH_UNITS))
    low, high = (
        _GLYPH_UNITS * extreme(vertices, axis=0, initial=0) for extreme in (np.min, np.max)
    )
    head = _numbers(advance * _GLYPH_UNITS, 0, *low, *high)
    return _stream(f"{head} d1\n{outline}" + "\nf" * bool(outline))


class _Renderer(RendererBase):
    """Draws in the figure's pixels; the page scales them to points."""

    def __init__(self, figure: Figure) -> None:
        super().__init__()
        self._size, self._dpi = np.array(figure.bbox.size), figure.dpi
        self._content = [f"{72 / self._dpi:.6f} 0 0 {72 / self._dpi:.6f} 0 0 cm 1 j"]
        self._objects: list[bytes] = []
        self._resources: dict[str, dict[bytes, str]] = {"ExtGState": {}, "Pattern": {}}
        self._characters: dict[bool, dict[str, int]] = {False: {}, True: {}}

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size[0], self._size[1]

    def points_to_pixels(self, points: Any) -> Any:
        return points * self._dpi / 72

    def draw_image(self, *arguments: Any, **options: Any) -> None:
        raise _UnsupportedError

    def draw_path(
        self, gc: GraphicsContextBase, path: Path, transform: Transform, rgbFace: Any = None
    ) -> None:
        state, paint = self._state(gc, rgbFace)
        outline = _operations(path, transform)
        self._content.append(f"q {state}\n{outline} {paint}")
        if gc.get_hatch():
            self._content.append(f"/Pattern cs {self._hatching(gc)} scn {outline} f")
        self._content.append("Q")

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Path,
        marker_trans: Transform,
        path: Path,
        trans: Transform,
        rgbFace: Any = None,
    ) -> None:
        state, paint = self._state(gc, rgbFace)
        outline, places = _operations(marker_path, marker_trans), trans.transform(path.vertices)
        marks = (f"q 1 0 0 1 {x:.2f} {y:.2f} cm {outline} {paint} Q" for x, y in places.tolist())
        self._content += [f"q {state}", *marks, "Q"]

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        bold = prop.get_weight() == "bold"
        known = self._characters[bold]
        codes = [known.setdefault(character, len(known) + 1) for character in s]
        if ismath or is_joined_script(s) or len(known) > 255:
            raise _UnsupportedError
        place = _numbers(*Affine2D().rotate_deg(angle).translate(x, y).to_values())
        face = f"/F{bold:d} {self.points_to_pixels(prop.get_size_in_points()):.3f} Tf"
        ink = _numbers(*gc.get_rgb()[:3])
        self._content.append(f"BT {ink} rg {face} {place} Tm <{bytes(codes).hex()}> Tj ET")

    def _state(self, gc: GraphicsContextBase, fill: Any) -> tuple[str, str]:
        """The operations that set the clip and the pens, and the one that paints."""
        filled = fill is not None and (len(fill) < 4 or fill[3] > 0)
        stroked = gc.get_linewidth() > 0 and gc.get_rgb()[3] > 0
        state = []
        if (clip := gc.get_clip_rectangle()) is not None:
            state.append(f"{_numbers(*clip.bounds)} re W n")
        if filled:
            state.append(f"{_numbers(*fill[:3])} rg")
            if len(fill) > 3 and fill[3] < 1:
                state.append(self._named("ExtGState", f"<< /ca {fill[3]:.3f} >>".encode()) + " gs")
        if stroked:
            dashes = self.points_to_pixels(np.array(gc.get_dashes()[1] or []))
            width = self.points_to_pixels(gc.get_linewidth())
            state.append(
                f"{_numbers(*gc.get_rgb()[:3])} RG {width:.3f} w [{_numbers(*dashes)}] 0 d"
            )
        return " ".join(state), ("n", "S", "f", "B")[2 * filled + stroked]

    def _hatching(self, gc: GraphicsContextBase) -> str:
        """Matplotlib's hatches repeat every inch."""
        ink, lines = _numbers(*gc.get_hatch_color()[:3]), gc.get_hatch_path()
        assert lines is not None
        tile = f"{ink} RG {ink} rg {_HATCH_WIDTH} w {_operations(lines, Affine2D().scale(72))} B"
        entries = "/PatternType 1 /PaintType 1 /TilingType 1 /BBox [0 0 72 72] /XStep 72 /YStep 72"
        return self._named("Pattern", _stream(tile, f"{entries} /Resources << >>"))

    def _named(self, kind: str, resource: bytes) -> str:
        names = self._resources[kind]
        return names.setdefault(resource, f"/R{len(names)}")

    def _add(self, content: bytes | str) -> str:
        """Add an object to the file, and return the reference to it."""
        self._objects.append(content.encode() if isinstance(content, str) else content)
        return f"{len(self._objects)} 0 R"

    def _font(self, bold: bool) -> str:
        """A Type 3 font of the characters used, with their Unicode for searching and copying."""
        known = self._characters[bold]
        names = [f"/u{ord(character):04X}" for character in known]
        shapes = [self._add(_glyph_stream(character, bold)) for character in known]
        widths = _numbers(*(glyph(character, bold)[2] * _GLYPH_UNITS for character in known))
        unicode_map = "".join(
            f"1 beginbfchar <{code:02x}> <{character.encode('utf-16-be').hex()}> endbfchar\n"
            for character, code in known.items()
        )
        unicode = _stream(
            "/CIDInit /ProcSet findresource begin 12 dict begin begincmap /CMapName /U def"
            f" /CMapType 2 def 1 begincodespacerange <00> <ff> endcodespacerange\n{unicode_map}"
            "endcmap CMapName currentdict /CMap defineresource pop end end"
        )
        procedures = " ".join(f"{name} {shape}" for name, shape in zip(names, shapes, strict=True))
        return self._add(
            "<< /Type /Font /Subtype /Type3 /FontBBox [-1100 -500 2000 1300]"
            f" /FontMatrix [0.001 0 0 0.001 0 0] /FirstChar 1 /LastChar {len(known)}"
            f" /Widths [{widths}] /Encoding << /Differences [1 {' '.join(names)}] >>"
            f" /CharProcs << {procedures} >> /ToUnicode {self._add(unicode)} >>"
        )

    def finished(self) -> bytes:
        fonts = (
            f"/F{bold:d} {self._font(bold)}" for bold, used in self._characters.items() if used
        )
        resources = f"/Font << {' '.join(fonts)} >>"
        for kind, names in self._resources.items():
            listed = (f"{name} {self._add(resource)}" for resource, name in names.items())
            resources += f" /{kind} << {' '.join(listed)} >>"
        content = self._add(_stream("\n".join(self._content)))
        page = self._add(
            f"<< /Type /Page /Parent {len(self._objects) + 2} 0 R /Contents {content}"
            f" /MediaBox [0 0 {_numbers(*self._size * 72 / self._dpi)}]"
            f" /Resources << {resources} >> >>"
        )
        pages = self._add(f"<< /Type /Pages /Kids [{page}] /Count 1 >>")
        root = self._add(f"<< /Type /Catalog /Pages {pages} >>")
        file, index = bytearray(b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"), "0000000000 65535 f \n"
        for number, body in enumerate(self._objects, 1):
            index += f"{len(file):010} 00000 n \n"
            file += b"%d 0 obj\n%s\nendobj\n" % (number, body)
        count = len(self._objects) + 1
        end = f"xref\n0 {count}\n{index}trailer\n<< /Size {count} /Root {root} >>\nstartxref\n"
        return bytes(file) + f"{end}{len(file)}\n%%EOF\n".encode()
