"""MkDocs hooks that let the built manual be read with no network and no server.

Formulas between dollar signs, which GitHub also renders, become MathML when the site is built, so a
browser needs no script for them. The search index is also written as a script, since a page that is
opened from a file may load scripts but may not fetch data. `search/main.js` reads it.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

from latex2mathml.converter import convert
from markdown import Extension
from markdown.inlinepatterns import InlineProcessor
from mkdocs.exceptions import PluginError

# An inline formula has no space just inside its dollars and no digit after them, so that
# "from $5 to $10" stays text.
FORMULA = (
    r"(?<![\\$])\$\$(?P<block>[^$]+)\$\$"
    r"|(?<![\\$\w])\$(?P<inline>[^\s$](?:[^$]*[^\s$\\])?)\$(?![\d$])"
)
PRIORITY = 185  # after code spans (190) are set aside, and before backslash escapes (180)


def to_mathml(latex, display):
    """Convert a formula, or fail the build. The converter itself lets some mistakes through."""
    braces = re.sub(r"\\.", "", latex)
    if braces.count("{") != braces.count("}"):
        raise PluginError(f"the formula {latex!r} has unbalanced braces")
    try:
        mathml = convert(latex, display=display)
        fractions = ElementTree.fromstring(mathml).findall(".//{*}mfrac")
    except Exception as error:  # its errors have no common base class
        raise PluginError(f"cannot convert the formula {latex!r}: {error!r}") from error
    if unknown := re.search(r"\\\w+", mathml):
        raise PluginError(f"the formula {latex!r} has the unknown command {unknown[0]}")
    if any(len(fraction) != 2 for fraction in fractions):
        raise PluginError(f"the formula {latex!r} has a fraction that lacks a part")
    # A browser sets no space between a function's name and its argument, as TeX does.
    return re.sub(r"<mi>log</mi>(?=<m[in]>)", r'\g<0><mspace width="0.17em"/>', mathml)


class Formula(InlineProcessor):
    def handleMatch(self, match, data):
        display = match.lastgroup
        mathml = to_mathml(match[display].strip(), display)
        html = f'<span class="formula-{display}">{mathml}</span>'
        return self.md.htmlStash.store(html), match.start(), match.end()


class Formulas(Extension):
    def extendMarkdown(self, md):
        md.ESCAPED_CHARS.append("$")
        md.inlinePatterns.register(Formula(FORMULA, md), "formula", PRIORITY)


def on_config(config):
    config.markdown_extensions.append(Formulas())


def on_post_build(config):
    folder = Path(config.site_dir) / "search"
    index = (folder / "search_index.json").read_text("utf-8")
    (folder / "search_index.js").write_text(f"const searchIndex = {index};\n", "utf-8")
