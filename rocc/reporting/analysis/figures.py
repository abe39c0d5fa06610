"""Matplotlib figures that take labels in any script, and need neither pyplot nor a screen."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from rocc.backend.formats.files import replacing
from rocc.errors import printable

log = logging.getLogger("rocc")

BLUE, RED, INK = "#4878a8", "#c44e52", "#222222"

_FONT = "DejaVu Sans"  # comes with matplotlib
_LONGEST = 70  # characters of a label
# SVG keeps its labels as text, and is the same from run to run.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "rocc"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def label(text: str, longest: int = _LONGEST) -> str:
    """Keep users' text from being read as mathematics, or as hidden for starting with `_`."""
    text = printable(text if len(text) <= longest else text[: longest - 3] + "...")
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence matplotlib's warnings about fonts.

    `Picture.write` says once that a font is missing, where matplotlib would for each letter.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        yield


class Picture(Figure):
    """A figure that finds fonts for its own labels."""

    lacking = ""  # the characters of its labels that no installed font has

    @staticmethod
    def of_size(width: float, height: float) -> Picture:
        """Make an empty picture of this size in inches."""
        return Picture(figsize=(width, height), dpi=130, layout="constrained")

    def finished(self) -> Picture:
        """Give its labels the installed fonts that they need."""
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.get_xticklabels(), axes.get_yticklabels()  # these are made on demand
        texts = [text for text in self.findobj(Text) if isinstance(text, Text)]
        families, self.lacking = _fonts_for("".join(text.get_text() for text in texts))
        if len(families) > 1:
            for text in texts:
                text.set_fontfamily(families)
        return self

    def draw(self, renderer: Any) -> None:
        """Draw the figure, without warnings about fonts."""
        with _quietly():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **keywords: Any) -> Any:
        """Measure the figure, without warnings about fonts."""
        with _quietly():
            return super().get_tightbbox(*arguments, **keywords)

    def write(self, path: Path) -> None:
        """Save the picture in the format that the path's ending names."""
        kind = path.suffix[1:].lower()
        if self.lacking and kind != "svg":
            log.warning("note: no installed font has '%s'; an .svg file keeps labels as text", self.lacking[:12])
        with replacing(path) as file, _quietly(), matplotlib.rc_context(_SVG):
            self.savefig(file, format=kind)

    def _repr_svg_(self) -> str:
        """How a notebook shows it."""
        with _quietly(), matplotlib.rc_context(_SVG):
            self.savefig(text := io.StringIO(), format="svg", metadata=_NO_METADATA)
        return text.getvalue()

    def inline(self) -> str:
        """Return the picture as an element of an HTML page, without the parts that only a file needs or that would
        clash.
        """
        svg = self._repr_svg_()
        opening, _, content = svg[svg.index("<svg") :].partition(">")
        content = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", content, flags=re.DOTALL)
        return re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening) + ' role="img">' + content


def _fonts_for(text: str) -> tuple[list[str], str]:
    """Find font families that between them have these characters, and the characters that none has."""
    families = [_FONT]
    lacking = _lacking(font_manager.findfont(_FONT), dict.fromkeys(text.replace("\n", "")))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name) if lacking else ():
        is_plain = font.style == "normal" and font.weight in (400, "normal") and "Last Resort" not in font.name
        if lacking and is_plain and len(rest := _lacking(font.fname, lacking)) < len(lacking):
            families, lacking = [*families, font.name], rest
    return families, lacking


def _lacking(path: str, characters: Iterable[str]) -> str:
    """Return those of the characters that a font lacks."""
    return "".join(character for character in characters if ord(character) not in _codes(path))


@cache
def _codes(path: str) -> frozenset[int]:
    """Return the characters that a font has."""
    with suppress(OSError, RuntimeError):  # a font may have been removed since matplotlib listed it
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
