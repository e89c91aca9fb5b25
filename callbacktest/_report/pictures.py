"""A picture, as an image embedded in a report's page."""

from __future__ import annotations

import io
import re
import warnings
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

# Small enough that the lettering can still be read when a phone shrinks the picture.
_WIDTH = 5.4
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "callbacktest", "font.size": 11}
# A label may hold these, and no XML file may.
_CONTROLS = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")


@dataclass(frozen=True)
class Picture:
    draw: Callable[..., Any]
    caption: str
    height: float = 3.7

    def html(self) -> str:
        from matplotlib import style
        from matplotlib.backends.backend_svg import FigureCanvasSVG
        from matplotlib.figure import Figure

        drawing = io.BytesIO()
        with style.context(["default", _STYLE]), warnings.catch_warnings():
            # The browser sets the text, with fonts that may have glyphs which matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = Figure((_WIDTH, self.height), layout="constrained")
            canvas = FigureCanvasSVG(figure)
            self.draw(ax=figure.subplots())
            # Unlike savefig, this draws the figure only once.
            canvas.print_svg(drawing, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        source = b64encode(_CONTROLS.sub(b" ", drawing.getvalue())).decode()
        caption = escape(self.caption)
        image = f'<img src="data:image/svg+xml;base64,{source}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
