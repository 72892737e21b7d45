"""Files as people have them load, and hostile or broken ones are refused with their cause."""

import gzip
import json
import math

import pytest
from sbml_files import Model
from scipy import stats

import arrayrqmc as aq
from arrayrqmc.cli import main

MODEL = Model().species("A", 10, name="Müller's α").parameter("k", 0.5)
TEXT = MODEL.reaction(["A"], [], "k * A * 2.5").text()
PACKAGE = (
    'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}" level='
)
NUMBER = "<cn> 2.5 </cn>"
EXTRAS = """<notes>plain <b>text</b></notes><annotation><x:y xmlns:x="urn:x"/>loose</annotation>
<layout:listOfLayouts><layout:layout layout:wrong="1"/></layout:listOfLayouts>
<listOfUnitDefinitions><unitDefinition id="u"/></listOfUnitDefinitions>
<listOfConstraints><constraint/></listOfConstraints><listOfCompartments>"""


def load(folder, content):
    path = folder / "a file.xml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return aq.Chain.from_sbml(path)


def declared(encoding):
    return TEXT.replace("UTF-8", encoding).encode(encoding, "xmlcharrefreplace")


def with_doctype(inside):
    return TEXT.replace("<sbml", f"<!DOCTYPE sbml {inside}>\n<sbml")


HARMLESS = {
    **{name: declared(name) for name in ("UTF-16", "UTF-32", "UTF-16BE", "ISO-8859-1", "EUC-JP")},
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "wrongly declared": TEXT.encode("cp1252", "replace"),
    "saved again": TEXT.replace("UTF-8", "UTF-16"),
    "blank lines and CRLF": "\n\n" + TEXT.replace("\n", "\r\n"),
    "no declaration": TEXT.partition("?>")[2],
    "outside document type": with_doctype('SYSTEM "missing.dtd"'),
    "unused package": TEXT.replace("level=", PACKAGE.format("fbc", "false")),
    "render marked as required": TEXT.replace("level=", PACKAGE.format("render", "true")),
    "layout and more": TEXT.replace("level=", PACKAGE.format("layout", "false")).replace(
        "<listOfCompartments>", EXTRAS
    ),
    "fraction": TEXT.replace(NUMBER, '<cn type="rational">5<sep/>2</cn>'),
    "exponent": TEXT.replace(NUMBER, '<cn type="e-notation">25<sep/>-1</cn>'),
    "long integers": TEXT.replace(
        NUMBER, '<apply><divide/><cn type="integer">25000000000</cn><cn>1e10</cn></apply>'
    ),
    "long sum": TEXT.replace(NUMBER, f"<apply><plus/>{NUMBER}{'<cn>0</cn>' * 2000}</apply>"),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_harmless_differences_change_nothing(tmp_path, name):
    assert HARMLESS[name] not in (TEXT, TEXT.encode())
    chain = load(tmp_path, HARMLESS[name])
    assert (chain.start.A, chain.rates(chain.start, chain.params)) == (10, (12.5,))


def doubling_functions():
    model = Model().species("A", 1).function("f0", "lambda(x, x + 1)")
    for k in range(40):
        model.function(f"f{k + 1}", f"lambda(x, f{k}(f{k}(x)))")
    return model.reaction([], [], "f40(A)").text()


def many_species():
    model = Model()
    for k in range(901):
        model.species(f"S{k}", 0)
    return model.text()


REFUSED = {
    "it is empty": "",
    "not well-formed XML.*line": TEXT[:-30],
    "not SBML: its root is 'html'": "<html/>",
    "compressed": gzip.compress(TEXT.encode()),
    "entity 'inner'": with_doctype('[<!ENTITY inner "1">]'),
    "entity 'outer'": with_doctype('[<!ENTITY outer SYSTEM "other.txt">]'),
    "package 'comp'": TEXT.replace("level=", PACKAGE.format("comp", "true")),
    "uses the SBML package 'comp'": TEXT.replace("level=", PACKAGE.format("comp", "false")).replace(
        "</model>", "<comp:listOfSubmodels/></model>"
    ),
    "listOfReactions is in the namespace of another": TEXT.replace(
        "<listOfReactions", '<listOfReactions xmlns="http://www.sbml.org/sbml/level2"'
    ),
    "undefined entity": with_doctype('SYSTEM "missing.dtd"').replace('"0.5"', '"0.5&e;"'),
    "distribution": doubling_functions().replace(
        'id="f0">',
        'id="f0"><annotation><d xmlns="http://sbml.org/annotations/distribution"/></annotation>',
    ),
    "'1111.*' is not a number": TEXT.replace("2.5", "1" * 10**6 + "x"),
    "500,000 elements": TEXT.replace("</model>", f"<notes>{'<p/>' * 500_000}</notes></model>"),
    "'2,5' is not a number": TEXT.replace("2.5", "2,5"),
    "line 8: .*value.* must be a double": TEXT.replace('"0.5"', '"0,5"'),
    "initialamount": TEXT.replace("initialAmount", "initialamount"),
    "line 6: .*syntax": TEXT.replace('id="A"', 'id="print(1)"'),
    "nested more than 100": TEXT.replace(NUMBER, "<apply><abs/>" * 999 + NUMBER + "</apply>" * 999),
    "3,000 nested operands": TEXT.replace(NUMBER, f"<apply><plus/>{NUMBER * 5000}</apply>"),
    "100,000 terms": doubling_functions(),
    "901 variables": many_species(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, message):
    with pytest.raises(ValueError, match=f"a file.xml': .*{message}"):
        load(tmp_path, REFUSED[message])


def test_a_huge_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="larger than 32 MiB"):
        load(tmp_path, TEXT + " " * 2**25)


@pytest.fixture
def run(tmp_path, capsys):
    """Run a command on a model in which Pi is Poisson, with mean k × time."""
    model = Model().species("Pi", 0).species("B", 3).parameter("k", 1).reaction([], ["Pi"], "k")
    path = str(model.save(tmp_path))

    def call(*arguments):
        main(["estimate", path, *arguments, "--seed", "1", "--json"])
        return json.loads(capsys.readouterr().out)

    return call


def test_a_mean_at_the_command_line(run):
    result = run(
        "--mean", "Pi", "--mean", "B * Pi^2 / k", "--deadline", "2", "-p", "k=3", "-n", "512"
    )
    assert result["mean"] == pytest.approx([6, 42], rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    "event", ["Pi >= 12", "Pi > 11 * k", "B - Pi < -8", "12 == Pi", "!(Pi <= 11) && B > 1 || B < 0"]
)
def test_an_event_at_the_command_line(run, event):
    result = run("--event", event, "--deadline", "2")
    assert math.isclose(result["mean"], stats.poisson.sf(11, 2), rel_tol=0.021)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--deadline 1", "needs one of --event"),
        ("--event B>1 --mean B --deadline 1", "needs one of --event"),
        ("--mean B", "needs --deadline"),
        ("--mean b --deadline 1", "did you mean 'B'"),
        ("--event B --deadline 1", "no comparison"),
        ("--event B=3 --deadline 1", "syntax error"),
        ("--event time>3 --deadline 1", "the time cannot be used"),
        ("--mean log(B) --deadline 1", "ambiguous"),
        ("--mean __import__(B) --deadline 1", "function '__import__' is not defined"),
        ("--mean B --deadline 1 -p kk=2", "did you mean 'k'"),
    ],
)
def test_bad_questions_are_named(run, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments.split())
    assert message in capsys.readouterr().err
