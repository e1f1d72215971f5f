"""Find fonts for the user's own letters, such as a title in Chinese."""

from contextlib import suppress

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text


def with_fonts(figure: Figure) -> Figure:
    """Let each text fall back on installed fonts for the letters that its own lacks."""
    for text in figure.findobj(Text):
        letters = {ord(letter) for letter in text.get_text() if not letter.isascii()}
        if letters and (missing := letters - _letters(findfont(text.get_fontproperties()))):
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(missing)])
    return figure


def _families_with(missing: set[int]) -> list[str]:
    families = []
    for font in fontManager.ttflist:
        # Matplotlib's last resort has a box for every letter.
        is_plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if missing and is_plain and (found := missing & _letters(font.fname)):
            families.append(font.name)
            missing = missing - found
    return families


def _letters(path: str) -> set[int]:
    with suppress(OSError, RuntimeError):  # The font was removed since Matplotlib listed it.
        return set(get_font(path).get_charmap())
    return set()
