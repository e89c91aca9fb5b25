"""A hook for MkDocs that sets formulas as MathML, which browsers show with no script and no network.

Pages write LaTeX as GitHub does: in a fenced block marked ``math``, or in backticks between dollar signs.
"""

import html
import re

from latex2mathml.converter import convert

PATTERNS = {
    "block": re.compile(r'<pre><code class="language-math">(.*?)</code></pre>', re.DOTALL),
    "inline": re.compile(r"\$<code>([^<]*)</code>\$"),
}


def on_page_content(content, **_):
    for display, pattern in PATTERNS.items():
        content = pattern.sub(lambda match, display=display: _mathml(match[1], display), content)
    return content


def _mathml(escaped_latex, display):
    mathml = convert(html.unescape(escaped_latex), display=display)
    # The converter passes a command that it does not know through as text.
    if "\\" in mathml:
        raise ValueError(f"This formula has an unknown command: {escaped_latex}")
    return mathml
