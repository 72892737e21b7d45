"""A Griffe extension that shows the types in a docstring as they were written.

Griffe reads a type as Python, which turns ``{"array-rqmc"}`` into ``array - rqmc``. It takes the
first choice for the default even where there is none, and repeats a shared description for each
name in ``rtol, atol : float``.
"""

import re

import griffe

ENTRY = re.compile(r"^(?P<names>\w+(?:, \w+)*)(?: : (?P<type>.+))?$", re.MULTILINE)
SECTIONS = griffe.DocstringSectionKind.parameters, griffe.DocstringSectionKind.attributes


def _as_written(entries, text, parameters):
    """One entry for each line of `text` that declares some, with the default of the signature."""
    by_name, written = {entry.name: entry for entry in entries}, []
    for line in ENTRY.finditer(text):
        names = line["names"].split(", ")
        if entry := by_name.pop(names[0], None):
            entry.name = line["names"]
            entry.annotation = re.sub(r"(^|, )optional$", "", line["type"] or "") or None
            defaults = [str(parameters[name].default or "") for name in names if name in parameters]
            entry.value = ", ".join(defaults if len(set(defaults)) > 1 else defaults[:1]) or None
            written.append(entry)
    return written


class TypesAsWritten(griffe.Extension):
    def on_object(self, *, obj, **_):
        if not (obj.docstring and (obj.is_class or obj.is_function)):
            return
        if obj.is_class and "Parameters\n---" not in obj.docstring.value:
            obj.members.pop("__init__", None)  # a result, which users never construct
        for section in obj.docstring.parsed:
            if section.kind in SECTIONS:
                text = obj.docstring.value.partition(f"{section.kind.value.title()}\n---")[2]
                has_defaults = section.kind is griffe.DocstringSectionKind.parameters
                parameters = obj.parameters if has_defaults else ()
                section.value = _as_written(section.value, text, parameters)
            elif section.kind is griffe.DocstringSectionKind.returns:
                text = obj.docstring.value.partition("Returns\n-------\n")[2]
                if "shape" in (kind := text.partition("\n")[0]):
                    section.value[0].annotation = kind
