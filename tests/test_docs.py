"""The Python blocks of the README and the manual run, each page's in one namespace."""

import re
import sys
import types
from pathlib import Path

import pytest

import arrayrqmc as aq
from arrayrqmc.compiler import build_backend, model_spec, source, sweep

ROOT = Path(__file__).parent.parent
PAGES = sorted((ROOT / "docs").rglob("*.md"))
BLOCK = re.compile(r"^(<!-- not run -->\s*)?^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(text):
    """The blocks to run, padded so that a traceback gives the page's line numbers."""
    return [
        "\n" * text.count("\n", 0, match.start(2)) + match[2]
        for match in BLOCK.finditer(text)
        if not match[1]
    ]


def test_only_unmarked_python_blocks_are_found():
    text = "```sh\na\n```\n<!-- not run -->\n\n```python\nb\n```\n```python\nc\n```\n"
    assert blocks(text) == ["\n" * 9 + "c\n"]


def test_api_page_lists_every_public_name():
    listed = re.findall(r"^::: arrayrqmc\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(aq.__all__) <= set(listed)


@pytest.mark.filterwarnings("ignore:the model runs interpreted.*the state is a Python object")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    for block in blocks(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), vars(module))


def test_the_readmes_example_gives_the_number_that_it_says(capsys):
    text = (ROOT / "README.md").read_text("utf-8")
    said = float(re.search(r"P\(reach 4 before 0\) = (\S+), within 1%", text)[1])
    (example,) = blocks(text)
    exec(example.replace("rtol=0.01", "rtol=0.01, rng=1"), {"__name__": "example"})
    mean, half_width = map(float, re.search(r"(\S+) ± (\S+)", capsys.readouterr().out).groups())
    assert half_width < 0.0105 * mean
    assert mean == pytest.approx(said, rel=0.025)  # four standard errors, and the rounding
    assert said == pytest.approx(aq.models.ornstein_uhlenbeck().exact, rel=0.004)


def test_the_generated_code_is_as_the_compiler_shows_it():
    event = aq.RareEvent(aq.Chain(lambda x, u: x + (u > 0.5), 1), lambda x: x, 5, lambda x: x < 0)
    written = build_backend(model_spec(event)).source()
    for module in (source, sweep):
        example = module.__doc__.split("::")[1]
        for part in example.split("..."):
            assert " ".join(part.split()) in " ".join(written.split())
