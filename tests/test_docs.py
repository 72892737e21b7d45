"""The Python blocks of the README and the manual run, each page's in one namespace."""

import json
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from exact import assert_agrees
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import arrayrqmc as aq
from arrayrqmc.cli import main
from arrayrqmc.compiler import build_backend, model_spec, source, sweep

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
PAGES = sorted(page for page in (ROOT / "docs").rglob("*.md") if page.parent != EXAMPLES)
BLOCK = re.compile(r"^(<!-- not run -->\s*)?^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(text):
    """The blocks to run, padded so that a traceback gives the page's line numbers."""
    return [
        "\n" * text.count("\n", 0, match.start(2)) + match[2]
        for match in BLOCK.finditer(text)
        if not match[1]
    ]


def run_page(page):
    """Run a page's blocks in the working directory, and return the module that they make."""
    for model in page.parent.glob("*.xml"):
        shutil.copy(model, ".")
    module = sys.modules["example"] = types.ModuleType("example")
    try:
        for block in blocks(page.read_text("utf-8")):
            exec(compile(block, str(page), "exec"), vars(module))
    finally:
        del sys.modules["example"]
        plt.close("all")
    return module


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
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run a worked example by its name, and check that it draws the picture that it shows."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(name):
        module = run_page(EXAMPLES / f"{name}.md")
        module.text = (EXAMPLES / f"{name}.md").read_text("utf-8")
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"(../pictures/{name}.png)" in module.text
        return module

    return run


def assert_states(page, exact):
    """The page gives this value, to four digits."""
    mantissa, exponent = f"{exact:.3e}".split("e")
    power = rf"{mantissa} \times 10^{{{int(exponent)}}}"
    assert (f"{exact:#.4g}" if 1 <= exact < 1000 else power) in page.text


def test_each_worked_example_has_a_test():
    for page in EXAMPLES.glob("*.md"):
        assert f"test_the_{page.stem.replace('-', '_')}_example" in globals()


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_paper_example(example):
    page = example("paper")
    for table, ready in (
        (page.table1, aq.models.ornstein_uhlenbeck()),
        (page.table2, aq.models.tandem()),
    ):
        assert_states(page, ready.exact)
        for row in table:
            assert_agrees(row.estimate, ready.exact, 0.04)
        assert 3 < table["array-rqmc"].vrf < 30


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_repairable_system_example(example):
    page = example("repairable-system")
    results = page.probability, page.lifetime, page.unavailability
    for result, exact in zip(results, page.exact, strict=True):
        assert_agrees(result, exact, 0.006)
        assert_states(page, exact)


def chance_of_a_burst(transcription, most_mrna=40, threshold=80, deadline=10.0):
    """From the master equation of the gene, with the threshold absorbing."""
    shape = most_mrna + 1, threshold + 1
    mrna, protein = np.indices(shape).reshape(2, -1)
    rates = np.array([transcription * (mrna < most_mrna), 1.0 * mrna, 4.0 * mrna, 0.5 * protein])
    rates *= protein < threshold
    reactions, sources = np.nonzero(rates)
    ends = sources + np.array([shape[1], -shape[1], 1, -1])[reactions]
    flows = sparse.csr_array((rates[reactions, sources], (ends, sources)), shape=[mrna.size] * 2)
    generator = flows - sparse.diags_array(rates.sum(axis=0))
    law = expm_multiply(deadline * generator, 1.0 * (mrna + protein == 0))
    return law[protein == threshold].sum()


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_sbml_example(example, capsys):
    page = example("sbml")
    mean = 16 * (1 - np.exp(-5)) ** 2
    assert_agrees(page.level, mean, 0.001)
    assert_agrees(page.burst, chance_of_a_burst(2.0), 0.012)
    commands = re.findall(r"^arrayrqmc (.*)$", page.text, re.MULTILINE)
    answers = mean, chance_of_a_burst(2.0), chance_of_a_burst(1.0)
    for command, exact in zip(commands, answers, strict=True):
        assert_states(page, exact)
        capsys.readouterr()
        main([*shlex.split(command), "--seed", "1", "--json"])
        printed = json.loads(capsys.readouterr().out)
        assert_agrees(types.SimpleNamespace(**printed), exact, 0.012)


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_option_example(example):
    page = example("option")
    assert_states(page, page.exact)
    assert_agrees(page.price, page.exact, 1e-4)
    for name, order in (("sobol", 1000), ("hammersley", 100)):
        assert_agrees(page.table[name].estimate, page.exact, 1e-3)
        assert order / 2 < page.table[name].vrf < order * 6
    assert page.rates.slope < -1.3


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
