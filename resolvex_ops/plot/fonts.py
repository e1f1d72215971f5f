"""Fonts for text in any script."""

import functools
import logging

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_LAST_RESORT = "Last Resort"  # a font of placeholders, which matplotlib ships from 3.11 on


def with_fonts(figure: Figure) -> Figure:
    """Give each text of a figure the installed fonts that its letters need.

    matplotlib would draw boxes, and warn of each letter every time that it lays the figure out.
    """
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        paths = (font_manager.findfont(font_manager.FontProperties(family=[f])) for f in families)
        missing = {c for c in text.get_text() if c.isprintable()}.difference(*map(_letters, paths))
        fallbacks, unknown = _fallbacks(frozenset(missing))
        text.set_fontfamily([*families, *fallbacks])
        text.set_text(text.get_text().translate(dict.fromkeys(map(ord, unknown), "□")))
    return figure


@functools.cache
def _fallbacks(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Families that hold these letters, and the letters that not even a placeholder stands for."""
    families: list[str] = []
    fonts = font_manager.fontManager.ttflist
    upright = (font for font in fonts if font.style == "normal")
    for font in sorted(
        upright, key=lambda f: (_LAST_RESORT in f.name, "Sans" not in f.name, f.name)
    ):
        if missing and font.name not in families and (found := missing & _letters(font.fname)):
            if _LAST_RESORT in font.name:
                _report()
            families, missing = [*families, font.name], missing - found
    if missing:
        _report()
    return families, missing


@functools.cache
def _report() -> None:
    logging.getLogger(__name__).warning(
        "Some letters of a picture are drawn as boxes, since no installed font has them. Install "
        "one for their script, such as Noto Sans, and delete matplotlib's cache of fonts."
    )


@functools.lru_cache(16)
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # the font has been removed, or is damaged
        return frozenset()
