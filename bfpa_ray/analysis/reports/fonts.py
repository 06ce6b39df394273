"""The font of the figures: Matplotlib's DejaVu Sans, cut down to the letters that most labels need.

Each PDF gets a subset of its fonts, and taking one from the whole font costs about as much as drawing a panel.
A small figure took 180 ms with the whole font, and 100 ms with this one. fontTools does the cutting.
"""

import io
from functools import cache

import matplotlib
from matplotlib import font_manager

from bfpa_ray.core.files import cache_folder, write_bytes

_WHOLE = "DejaVu Sans"
_SLIM = "bfpa Sans"
_LETTERS = [*range(0x20, 0x7F), *range(0xA0, 0x100), *map(ord, "–−…")]
_NAME_IDS = (1, 4, 6, 16)  # Of the family's name, the full one and the one for PostScript.


@cache
def families() -> list[str]:
    """Return the fonts to draw with. Letters that the first lacks come from the second."""
    try:
        for weight in ("normal", "bold"):
            path = cache_folder() / "fonts" / f"sans-{weight}-{matplotlib.__version__}.ttf"
            if not path.exists():
                write_bytes(path, _slim_font(weight))
            font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError):  # The cache cannot be written, or the file is damaged.
        return [_WHOLE]
    return [_SLIM, _WHOLE]


def _slim_font(weight: str) -> bytes:
    from fontTools import subset

    options = subset.Options(layout_features=[], legacy_kern=True, name_IDs=["*"], notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    whole = font_manager.findfont(font_manager.FontProperties(family=_WHOLE, style="normal", weight=weight))
    font = subset.load_font(str(whole), options)
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_LETTERS)
    subsetter.subset(font)
    for record in font["name"].names:  # Its licence asks that a changed font has another name.
        if record.nameID in _NAME_IDS:
            record.string = record.toUnicode().replace("DejaVu", "bfpa")
    content = io.BytesIO()
    font.save(content)
    return content.getvalue()
