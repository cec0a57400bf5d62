"""Fonts for names that Matplotlib's own font cannot write, such as Chinese ones."""

from collections.abc import Iterable
from contextlib import suppress

from matplotlib import font_manager

SHOWN_LETTERS = 8


def _lacking(letters: set[str], path: str) -> set[str]:
    with suppress(OSError, RuntimeError):  # a font that has gone, or that cannot be scaled
        font = font_manager.get_font(path)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}
    return letters


def fonts_for(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """The installed families that these texts need beside the usual one; and a warning if some letter has none."""
    letters, families = {letter for text in texts for letter in text if letter > "~"}, []
    letters = _lacking(letters, font_manager.findfont("DejaVu Sans")) if letters else letters
    for font in font_manager.fontManager.ttflist:
        is_usable = letters and font.style == "normal" and "last resort" not in font.name.lower()
        if is_usable and (rest := _lacking(letters, font.fname)) != letters:
            families.append(font.name)
            letters = rest
    shown = "".join(sorted(letters)[:SHOWN_LETTERS]) + "…" * (len(letters) > SHOWN_LETTERS)
    advice = "install one that has, such as Noto Sans CJK, and delete Matplotlib's font cache"
    return families, [f'no installed font has the letters "{shown}", which show as boxes; {advice}'] * bool(letters)
