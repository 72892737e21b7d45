"""Write small SBML models, with formulas in infix notation."""

import libsbml

LEVELS = {
    2: 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"',
    3: 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"',
}
_ORDER = """FunctionDefinitions Compartments Species Parameters InitialAssignments Rules Reactions
    Events"""


def math(formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree, formula
    return libsbml.writeMathMLToString(tree).partition("?>")[2]


def tag(name, inside="", /, **attributes):
    given = {key: value for key, value in attributes.items() if value is not None}
    texts = {k: str(v).lower() if isinstance(v, bool) else v for k, v in given.items()}
    listed = "".join(f' {key}="{value}"' for key, value in texts.items())
    return f"<{name}{listed}>{inside}</{name}>\n"


class Model:
    """Each method adds a part, and returns the model. It starts with the compartment `cell`."""

    def __init__(self, size=1, level=3, **attributes):
        self.level, self.attributes = level, attributes
        self.parts = {name: [] for name in _ORDER.split()}
        self.add("Compartments", tag("compartment", id="cell", size=size, constant=False))

    def add(self, part, text):
        self.parts[part].append(text)
        return self

    def species(self, name, /, amount=None, **more):
        usual = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
        own = {"id": name, "compartment": "cell", "initialAmount": amount} | usual | more
        return self.add("Species", tag("species", **own))

    def parameter(self, name, value=None):
        return self.add("Parameters", tag("parameter", id=name, value=value, constant=False))

    def function(self, name, formula):
        return self.add("FunctionDefinitions", tag("functionDefinition", math(formula), id=name))

    def initially(self, name, formula):
        return self.add("InitialAssignments", tag("initialAssignment", math(formula), symbol=name))

    def rule(self, name, formula, kind="assignmentRule"):
        return self.add("Rules", tag(kind, math(formula), variable=name))

    def _side(self, name, species):
        constant = True if self.level == 3 else None
        references = (
            each
            if each.startswith("<")
            else tag("speciesReference", species=each, stoichiometry=1, constant=constant)
            for each in species
        )
        return tag(f"listOf{name}", "".join(references))

    def reaction(self, reactants, products, law, local=None, **more):
        kind = "localParameter" if self.level == 3 else "parameter"
        values = "".join(tag(kind, id=name, value=value) for name, value in (local or {}).items())
        listed = tag("listOfLocalParameters" if self.level == 3 else "listOfParameters", values)
        inside = self._side("Reactants", reactants) + self._side("Products", products)
        inside += tag("kineticLaw", math(law) + listed) if law else ""
        own = {"id": f"r{len(self.parts['Reactions'])}", "reversible": False} | more
        return self.add("Reactions", tag("reaction", inside, **own))

    def event(self, trigger, assignments, priority=None, delay=None, late=False, **more):
        flags = {"initialValue": True, "persistent": True} | more if self.level == 3 else {}
        inside = tag("trigger", math(trigger), **flags)
        inside += "" if priority is None else tag("priority", math(str(priority)))
        inside += "" if delay is None else tag("delay", math(str(delay)))
        each = (tag("eventAssignment", math(str(f)), variable=v) for v, f in assignments.items())
        inside += tag("listOfEventAssignments", "".join(each))
        name = f"e{len(self.parts['Events'])}"
        return self.add("Events", tag("event", inside, id=name, useValuesFromTriggerTime=not late))

    def text(self):
        lists = "".join(tag(f"listOf{name}", "".join(part)) for name, part in self.parts.items())
        model = tag("model", lists, id="model", **self.attributes)
        return (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {LEVELS[self.level]}>\n{model}</sbml>'
        )

    def save(self, folder):
        path = folder / "model.xml"
        path.write_text(self.text())
        return path
