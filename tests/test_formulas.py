"""The manual's formulas become MathML, and a faulty one fails the build."""

import runpy
from pathlib import Path

import pytest

pytest.importorskip("latex2mathml", reason="it comes with the extra [docs]")
markdown = pytest.importorskip("markdown")
hooks = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "hooks.py"))


def render(text):
    return markdown.markdown(text, extensions=[hooks["Formulas"]()])


def test_inline_and_block_formulas_become_mathml():
    html = render("So $a_1 * b_1$ is\n\n$$\\frac{1}{n}$$")
    assert html.count("<math") == 2
    assert html.count("<msub>") == 2  # and no underscore or star became emphasis
    assert html.index('display="inline"') < html.index('display="block"') < html.index("<mfrac>")


@pytest.mark.parametrize("text", ["from $5 to $10", "`$x$`", "$ x $", r"\$x\$"])
def test_other_dollars_stay_text(text):
    html = render(text)
    assert "<math" not in html
    assert html.count("$") == 2


@pytest.mark.parametrize("formula", [r"\frac{1}{n", r"\gama", r"\frac{1}"])
def test_a_faulty_formula_is_refused(formula):
    with pytest.raises(hooks["PluginError"], match="formula"):
        render(f"${formula}$")
