"""A Markdown extension that renders mathematics when the site is built, so that pages need no script or network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class _Formulas(Postprocessor):
    def run(self, text: str) -> str:
        return _FORMULA.sub(
            lambda match: convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline"), text
        )


class MathMl(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Formulas(md), "mathml", 0)
