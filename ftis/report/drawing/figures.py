"""Pictures as PNG and PDF, through Matplotlib's backends. Its figures and axes would take most of a second to load."""

import io
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from ftis.report.drawing.symbols import BOX_WIDTH, LINE_COLOUR, TEXT_COLOUR, Outline, Picture

POINTS_PER_INCH, SHARPNESS, MOST_PIXELS = 72, 2.0, 8000  # image viewers balk at a longer side than the last
_CODES = {"M": Path.MOVETO, "L": Path.LINETO, "Q": Path.CURVE3, "C": Path.CURVE4, "Z": Path.CLOSEPOLY}


@cache
def _path(text: str) -> Path:
    points, codes = [], []
    for letter, numbers in re.findall(r"([MLQCZ])([^MLQCZ]*)", text):
        values = [float(number) for number in re.findall(r"-?[\d.]+", numbers)] or [0.0, 0.0]
        points += list(zip(values[::2], values[1::2], strict=True))
        codes += [_CODES[letter]] * (len(values) // 2)
    return Path(points, codes)


@cache
def _font(size: float, families: tuple[str, ...]) -> FontProperties:
    return FontProperties(family=["DejaVu Sans", *families], size=size)


def _render(picture: Picture, renderer: Any, scale: float, families: tuple[str, ...]) -> None:
    pen, ink = renderer.new_gc(), renderer.new_gc()
    pen.set_foreground(LINE_COLOUR)
    ink.set_foreground(TEXT_COLOUR)
    to_page = Affine2D().scale(scale, -scale).translate(0, scale * picture.height)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for shape in (shape for group in picture.groups for shape in group.shapes):
            if isinstance(shape, Outline):
                fill = None if shape.fill == "none" else to_rgba(shape.fill)
                renderer.draw_path(pen, _path(shape.path), Affine2D().translate(shape.x, shape.y) + to_page, fill)
                continue
            width = (
                renderer.get_text_width_height_descent(shape.text, _font(shape.size, families), False)[0]
                * shape.is_centred
            )
            squeeze = min(scale * (BOX_WIDTH - 4) / width, 1) if width else 1
            x, y = (
                scale * shape.x - squeeze * width / 2,
                scale * (shape.y if renderer.flipy() else picture.height - shape.y),
            )
            renderer.draw_text(ink, x, y, shape.text, _font(shape.size * squeeze, families), 0, ismath=False)


def png_of(picture: Picture, families: tuple[str, ...]) -> bytes:
    from matplotlib.backends.backend_agg import RendererAgg
    from PIL import Image

    scale = max(min(SHARPNESS, MOST_PIXELS / picture.height), 1)
    size = round(scale * picture.width), round(scale * picture.height)
    renderer, buffer = RendererAgg(*size, POINTS_PER_INCH * scale), io.BytesIO()
    _render(picture, renderer, scale, families)
    ink, paper = Image.frombuffer("RGBA", size, bytes(renderer.buffer_rgba())), Image.new("L", size, "white")
    paper.paste(ink.convert("L"), mask=ink.getchannel("A"))
    paper.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def pdf_of(pictures: Sequence[Picture], families: tuple[str, ...]) -> bytes:
    """A page for each."""
    from matplotlib.backends.backend_pdf import PdfFile, RendererPdf

    file: Any = PdfFile(buffer := io.BytesIO(), metadata={"CreationDate": None})
    for picture in pictures:
        width, height = picture.width / POINTS_PER_INCH, picture.height / POINTS_PER_INCH
        file.newPage(width, height)
        renderer: Any = RendererPdf(file, POINTS_PER_INCH, height, width)
        _render(picture, renderer, 1.0, families)
        renderer.finalize()
    file.finalize()
    return buffer.getvalue()
