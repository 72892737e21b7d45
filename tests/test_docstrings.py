"""Every public name documents its parameters, and has an example that runs as it is printed."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import arrayrqmc as aq
from arrayrqmc.engine import Sampler
from arrayrqmc.harness.trace import Entrance
from arrayrqmc.methods import Method
from arrayrqmc.ordering.sorts import Sort
from arrayrqmc.points.base import PointSet
from arrayrqmc.results.estimate import Stage
from arrayrqmc.results.tables import Row

BIBLIOGRAPHY = Path(__file__).parent.parent / "docs/bibliography.md"

# The methods of these classes are hooks for the library, which users do not call.
STRATEGIES = (Method, Sampler, Sort, PointSet, aq.Truncation)

# The file that the example of `Chain.from_sbml` reads.
DECAY = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="cell" initialAmount="10"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1"/></listOfParameters>
<listOfReactions><reaction id="decay" reversible="false">
<listOfReactants><speciesReference species="X"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><ci>k</ci><ci>X</ci></apply>
</math></kineticLaw>
</reaction></listOfReactions>
</model></sbml>
"""


def public_objects():
    found = [
        getattr(module, name) for module in (aq, aq.models, aq.theory) for name in module.__all__
    ]
    for each in [*filter(callable, found), Stage, Row, Entrance]:
        yield each
        if inspect.isclass(each) and not issubclass(each, STRATEGIES):
            members = (getattr(each, name, None) for name in vars(each) if not name.startswith("_"))
            yield from filter(inspect.isfunction, members)


def section(documented, title):
    """The text under a numpydoc heading, or nothing."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(documented.__doc__), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(text):
    """The names in a section that have a description under them."""
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n    \S", text, re.M)
    return {name for entry in entries for name in entry.split(", ")}


def parameters(documented):
    if inspect.isclass(documented) and issubclass(documented, Exception):
        return set()
    names = inspect.signature(documented).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


def each_of(objects):
    return pytest.mark.parametrize("documented", objects, ids=lambda each: each.__qualname__)


PUBLIC = list(public_objects())


def test_methods_and_the_functions_of_submodules_are_found():
    wanted = aq.Chain.from_sbml, aq.Table.to_csv, aq.models.tandem, aq.theory.Design.efficiency
    assert set(wanted) <= set(PUBLIC)


@each_of(PUBLIC)
def test_exactly_the_parameters_are_described(documented):
    # A result is never built by its user, so its fields are listed as attributes.
    listed = section(documented, "Parameters") or section(documented, "Attributes")
    assert described(listed) == parameters(documented)


@each_of([each for each in PUBLIC if inspect.isfunction(each) and each is not aq.save])
def test_a_function_says_what_it_returns(documented):
    assert re.match(r"\S.*\n    \S", section(documented, "Returns"))


@each_of([each for each in PUBLIC if inspect.isclass(each) and issubclass(each, STRATEGIES)])
def test_a_strategy_cites_works_of_the_bibliography(documented):
    def words(text):
        return "".join(re.findall(r"\w", re.sub(r"<.*?>", "", text)))

    cited = re.findall(
        r"^- [^(]+(\(\d{4}\)\. .*(?:\n  .*)*)", section(documented, "References"), re.M
    )
    assert cited
    bibliography = words(BIBLIOGRAPHY.read_text("utf-8"))
    assert [work for work in cited if words(work) not in bibliography] == []


@each_of(PUBLIC)
def test_the_example_runs(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.xml").write_text(DECAY, "utf-8")
    text, name = section(documented, "Examples"), documented.__qualname__
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted, f"{name} has no example"
    assert not failed, "".join(report)
