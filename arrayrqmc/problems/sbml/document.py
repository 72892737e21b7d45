"""Read an SBML file, which may have come from anywhere.

libSBML is given a clean copy: in UTF-8, with no document type and so no entities, and without the
parts that have no mathematical meaning. A fault in a layout or an annotation then cannot stop a
model from loading, and every error that libSBML still finds matters. The copy keeps the line
numbers.
"""

import codecs
import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from arrayrqmc.checks import import_extra

_MOST_BYTES = 32 * 2**20
_MOST_ELEMENTS = 200_000  # that are kept, which libSBML reads in about a second
_MOST_IDLE = 500_000  # elements that are left out, which also take about a second
_MOST_DEPTH = 100
# libSBML nests the operands of a sum or a product in pairs, and follows that on the C stack.
_MOST_OPERANDS = 3000

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d(/core)?)?")
_PACKAGE = re.compile(r"/(\w+)/version\d+$")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_DISTRIBUTIONS = "http://sbml.org/annotations/distribution"
# Units convert nothing in SBML, and a constraint only says when a result is to be doubted.
_IDLE_ELEMENTS = [
    "notes",
    "annotation",
    "annotation-xml",
    "listOfUnitDefinitions",
    "listOfConstraints",
]
_IDLE_ATTRIBUTES = re.compile(r"metaid|sboTerm|name|units|(?!hasOnly)\w+Units")
_IDLE_PACKAGES = "layout", "render", "groups"  # these change no meaning, even if marked as required
# The elements of these do change it, even if they are not so marked; all but the ports of comp.
_ACTIVE_PACKAGES = "arrays", "comp", "dyn", "multi", "qual", "spatial"
_OUT_OF_ORDER = 20202  # libSBML's error for a model's lists in another order, which is harmless

_NAMESPACE = re.compile(r"http://www\.sbml\.org/\S+ ")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.I | re.ASCII)
_WIDE_STARTS = {  # with or without a byte-order mark; the longer ones must be tried first
    mark.encode(encoding): encoding
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
    for mark in "\ufeff<"
}


def libsbml() -> Any:
    return import_extra("libsbml", "sbml")


def _decoded(content: bytes) -> str:
    """Only names and notes go beyond ASCII, so a wrong guess among 8-bit encodings does no harm."""
    encoding = next(
        (_WIDE_STARTS[start] for start in _WIDE_STARTS if content.startswith(start)), ""
    )
    content = content.removeprefix(codecs.BOM_UTF8)
    declared = _ENCODING.match(content)
    for each in (encoding, declared[1].decode() if declared else "", "utf-8"):
        try:
            text = content.decode(each).removeprefix("\ufeff")
        except (LookupError, UnicodeError):
            continue
        if text.lstrip().startswith("<"):
            return text
    return content.decode("latin-1")


def _package(namespace: str) -> str:
    return short[1] if (short := _PACKAGE.search(namespace)) else namespace


@dataclass
class _Open:
    """An element whose end has not been read."""

    namespace: str
    name: str
    place: int  # of its start in the copy
    children: int = 0
    operands: int = 0  # the most on any way down from one of its children
    kind: str = "real"  # of a number


class _Cleaner:
    """Makes the clean copy, as the parser calls it."""

    def __init__(self) -> None:
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        self._copy: list[str] = []
        self._open: list[_Open] = []
        self._core, self._line, self._skipping, self._elements, self._idle = "", 1, 0, 0, 0

    def clean(self, text: str) -> str:
        if declaration := _DECLARATION.match(text):
            text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
        try:
            # Unless the document stands alone, expat drops an unknown entity from an attribute.
            self._parser.Parse('<?xml version="1.0" standalone="yes"?>' + text, True)
        except expat.ExpatError as error:
            raise ValueError(f"it is not well-formed XML: {error}") from None
        return "".join(self._copy)

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"line {self._parser.CurrentLineNumber}: {cause}")

    def _entity(self, name: str, *_: object) -> None:
        raise self._refusal(f"it uses the XML entity {name!r}, and entities are not read")

    def _check_root(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml" or not _CORE.fullmatch(namespace):
            raise ValueError(
                f"it is not SBML: its root is {name!r}, in the namespace {namespace!r}"
            )
        for attribute, value in attributes.items():
            package, _, own = attribute.rpartition(" ")
            required = own == "required" and value.strip().lower() not in ("false", "0")
            if required and (package := _package(package)) not in _IDLE_PACKAGES:
                raise ValueError(
                    f"it requires the SBML package {package!r}, which is not supported"
                )
        self._core = namespace

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if len(self._open) + self._skipping >= _MOST_DEPTH:
            raise self._refusal(f"its elements are nested more than {_MOST_DEPTH} deep")
        if namespace == _DISTRIBUTIONS and self._open[-1:] and "function" in self._open[-1].name:
            raise self._refusal("a function draws from a distribution, which is not supported")
        if not self._open:
            self._check_root(namespace, name, attributes)
        # An element of a package is idle, unless it is out of place and may be a mistake for ours.
        in_math = bool(self._open) and self._open[-1].namespace == _MATHML
        foreign = namespace not in (self._core, _MATHML, "") and not (in_math or name == "math")
        if self._skipping or foreign or name in _IDLE_ELEMENTS:
            self._skip(namespace, name)
        else:
            self._copy_start(namespace, name, attributes)

    def _skip(self, namespace: str, name: str) -> None:
        if not self._skipping and name not in (*_IDLE_ELEMENTS, "listOfPorts"):
            if namespace != self._core and _CORE.fullmatch(namespace):
                raise self._refusal(f"{name} is in the namespace of another level or version")
            if (package := _package(namespace)) in _ACTIVE_PACKAGES:
                raise self._refusal(f"it uses the SBML package {package!r}, which is not supported")
        self._skipping, self._idle = self._skipping + 1, self._idle + 1
        if self._idle > _MOST_IDLE:
            raise self._refusal(f"its annotations and the like have over {_MOST_IDLE:,} elements")

    def _copy_start(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        if self._elements > _MOST_ELEMENTS:
            raise self._refusal(f"the model has more than {_MOST_ELEMENTS:,} elements")
        own = {key.removeprefix(self._core + " "): value for key, value in attributes.items()}
        kept = {k: v for k, v in own.items() if " " not in k and not _IDLE_ATTRIBUTES.fullmatch(k)}
        if not self._open or self._open[-1].namespace != namespace:
            kept["xmlns"] = namespace
        if name == "cn" and kept.pop("base", "10") != "10":
            raise self._refusal("a number is not in base 10")
        kind = kept.pop("type", "real") if name == "cn" else "real"
        line = self._parser.CurrentLineNumber
        self._copy.append("\n" * (line - self._line))
        self._line = line
        self._open.append(_Open(namespace, name, len(self._copy), kind=kind))
        self._copy.append(f"<{name}{''.join(f' {k}={quoteattr(v)}' for k, v in kept.items())}>")

    def _text(self, text: str) -> None:
        if not self._skipping and self._open[-1].namespace == _MATHML:
            self._copy.append(escape(text.replace("\n", " ")))

    def _number(self, element: _Open) -> float:
        """libSBML would read 1,5 as 1, and would refuse an integer beyond 32 bits."""
        text = "".join(self._copy[element.place + 1 :])
        parts = [part.strip() for part in text.split("<sep></sep>")]
        parts = ["e".join(parts)] if element.kind == "e-notation" else parts
        if len(parts) == 1 + (element.kind == "rational") and all(map(_NUMBER.fullmatch, parts)):
            top, bottom, *_ = *map(float, parts), 1.0
            if bottom:
                return top / bottom
        raise self._refusal(f"{text.strip()[:40]!r} is not a number of the type {element.kind!r}")

    def _end(self, tag: str) -> None:
        if self._skipping:
            self._skipping -= 1
            return
        element = self._open.pop()
        if element.name.startswith("listOf") and not element.children:  # an error before L3V2
            del self._copy[element.place :]
            return
        if element.name == "cn":
            number = repr(self._number(element))
            words = {"inf": "<infinity/>", "nan": "<notanumber/>"}
            words["-inf"] = "<apply><minus/><infinity/></apply>"
            self._copy[element.place :] = [words.get(number, f"<cn>{number}</cn>")]
        else:
            self._copy.append(f"</{element.name}>")
        operands = element.operands + (element.children if element.name == "apply" else 0)
        if operands > _MOST_OPERANDS:
            raise self._refusal(f"a formula has more than {_MOST_OPERANDS:,} nested operands")
        if self._open:
            parent = self._open[-1]
            parent.children += 1
            parent.operands = max(parent.operands, operands)


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError(f"it is larger than {_MOST_BYTES >> 20} MiB")
    if not content.strip():
        raise ValueError("it is empty")
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError("it is compressed, or an archive; unpack the model first")
    return content


def read_document(path: str | os.PathLike[str]) -> tuple[Any, str]:
    """libSBML's document, which must outlive its parts, and a digest of the file."""
    library, content = libsbml(), _content(Path(path))
    copy = _Cleaner().clean(_decoded(content))
    document = library.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + copy)
    if document.getLevel() == 1:
        raise ValueError("SBML Level 1 is not supported; convert it to Level 2 or 3")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= library.LIBSBML_SEV_ERROR and error.getErrorId() != _OUT_OF_ORDER:
            # The first line of a message quotes the rule, and the last says how it was broken.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = _NAMESPACE.sub("", detail)
            detail = "" if detail.startswith("Reference:") else f": {detail}"
            raise ValueError(f"line {error.getLine()}: {error.getShortMessage()}{detail}")
    if document.getModel() is None:
        raise ValueError("it has no model")
    return document, hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
