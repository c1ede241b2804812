"""SBML models, converted and simulated, against their master equations."""

import unittest

import numpy as np
from program import ProgramTest, curves, settings

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
FIXED = 'boundaryCondition="true"'


def formula(operator, *parts):
    leaves = [
        p if str(p).startswith("<") else f"<{tag}>{p}</{tag}>"
        for p in parts
        for tag in ["ci" if isinstance(p, str) else "cn"]
    ]
    return f"<apply><{operator}/>{''.join(leaves)}</apply>"


def species(name, amount, kind="Amount", boundary='boundaryCondition="false"'):
    return (
        f'<species id="{name}" compartment="cell" initial{kind}="{amount}" constant="false" {boundary} '
        f'hasOnlySubstanceUnits="{str(kind == "Amount").lower()}"/>'
    )


def document(level, all_species, reactions, extra=""):
    """`reactions` holds reactants, products, a law and the value of its local parameter k."""
    listed = ""
    for number, (*sides, law, k) in enumerate(reactions):
        listed += f'<reaction id="r{number}" reversible="true" fast="false">'
        for tag, side in zip(["Reactants", "Products"], sides, strict=True):
            constant = 'constant="true"' * (level == 3)
            items = "".join(
                f'<speciesReference species="{n}" stoichiometry="{c}" {constant}/>'
                for n, c in side.items()
            )
            listed += f"<listOf{tag}>{items}</listOf{tag}>" * bool(side)
        group, item = (
            ("LocalParameters", "localParameter") if level == 3 else ("Parameters", "parameter")
        )
        listed += f'<kineticLaw>{MATH.format(law)}<listOf{group}><{item} id="k" value="{k}"/>'
        listed += f"</listOf{group}></kineticLaw></reaction>"
    head = (
        'level3/version1/core" level="3" version="1"'
        if level == 3
        else 'level2/version4" level="2" version="4"'
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="http://www.sbml.org/sbml/{head}><model id="m">'
        '<listOfCompartments><compartment id="cell" size="4" constant="true"/></listOfCompartments>'
        f"<listOfSpecies>{''.join(all_species)}</listOfSpecies>"
        '<listOfParameters><parameter id="k" value="1e6" constant="false"/></listOfParameters>'
        f"{extra if 'Rule' in extra else ''}<listOfReactions>{listed}</listOfReactions>{extra if 'Event' in extra else ''}</model></sbml>"
    )


def master_equation(start, jumps, time, states=200):
    """The mean and deviation of one count, whose jumps are pairs of a change and a rate function."""
    counts, chances = np.arange(states), np.zeros(states)
    chances[start] = 1
    for _ in range(int(time * 2000)):
        flows = [(change, rate(counts) * chances / 2000) for change, rate in jumps]
        chances += sum(np.roll(flow, change) - flow for change, flow in flows)
    mean = counts @ chances
    return mean, np.sqrt((counts - mean) ** 2 @ chances)


class Sbml(ProgramTest):
    def check(self, all_species, reactions, start, jumps):
        mean, deviation = master_equation(start, jumps, 4)
        for level in [2, 3]:
            model = self.write("m.xml", document(level, all_species, reactions))
            self.succeed(
                "convert",
                model,
                "m.cfg",
                "--force",
                *settings("simulation.dt=2", "simulation.steps=2"),
            )
            self.succeed(
                "simulate",
                "m.cfg",
                "--out",
                "out",
                "--force",
                "--set",
                "simulation.trajectories=1000",
            )
            table = self.dir / "out/moments.csv"
            self.assertAlmostEqual(curves(table, "data", "X")[-1, 0], mean, delta=0.05 * mean)
            self.assertAlmostEqual(
                curves(table, "data_sd", "X")[-1, 0], deviation, delta=0.1 * deviation
            )

    def test_bursts_from_a_boundary_species_in_concentrations(self):
        self.check(
            [species("X", 3, "Concentration"), species("S", 5, "Concentration", FIXED)],
            [
                ({"S": 1}, {"X": 3}, formula("times", "cell", "k", "S"), 0.1),
                ({"X": 1}, {}, formula("divide", formula("times", "X", "cell"), "k"), 4),
            ],
            12,
            [(3, lambda n: 2.0 * (n < 190)), (-1, lambda n: n / 4)],
        )

    def test_a_reversible_dimer_in_one_law(self):
        pairing = formula("times", "k", formula("minus", formula("power", "X", 2), "X"))
        self.check(
            [species("X", 40), species("D", 0)],
            [({"X": 2}, {"D": 1}, formula("minus", pairing, formula("times", 0.1, "D")), 0.004)],
            40,
            [(-2, lambda n: 0.004 * n * (n - 1)), (2, lambda n: 0.1 * np.maximum(40 - n, 0) / 2)],
        )

    def test_what_cannot_be_converted_is_named(self):
        decay = ({"X": 1}, {}, formula("times", "k", "X"), 1)
        saturating = ({"X": 1}, {}, formula("divide", "X", formula("plus", "X", "k")), 1e5)
        one = MATH.format("<cn>1</cn>")
        rule = f'<listOfRules><rateRule variable="k">{one}</rateRule></listOfRules>'
        event = (
            f'<listOfEvents><event id="dose"><trigger>{MATH.format("<true/>")}</trigger><listOfEventAssignments>'
            f'<eventAssignment variable="X">{one}</eventAssignment></listOfEventAssignments></event></listOfEvents>'
        )
        for message, reactions, extra in [
            ("the reaction 'r1': its kinetic law is not mass action", [decay, saturating], ""),
            ("the rate rule for k", [decay], rule),
            ("the event 'dose'", [decay], event),
        ]:
            model = self.write("m.xml", document(2, [species("X", 10)], reactions, extra))
            self.refuse(message, "convert", model, "m.cfg")
        self.refuse("m.xml: line", "convert", self.write("m.xml", "<sbml><model>"), "m.cfg")
        self.assertFalse((self.dir / "m.cfg").exists())


if __name__ == "__main__":
    unittest.main()
