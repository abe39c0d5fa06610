"""The language page's table of which facts, measures and rules go together."""

import re

import pytest
from helpers import ROOT

import rocc

BLOCK = "scenarios s in 1..3 { d == 2 * s; }"
FACTS = {
    "A support alone": "random d in [0, 8];",
    "A support and means": "random d in [0, 8]; ambiguity { E(d) == 4; }",
    "Means and variances": "random d; ambiguity { E(d) == 4; std(d) <= 1; }",
    "General moments, confidence sets": "random d in [0, 8]; ambiguity { E((d - 4)^2) <= 2; P(d <= 6) >= 0.9; }",
    "Normal laws": "random d ~ normal(4, 1);",
    "Other continuous laws": "random d ~ uniform(0, 8);",
    "Discrete laws": "random d ~ discrete([2, 4, 6]);",
    "Scenarios": f"random d; ambiguity {{ {BLOCK} }}",
    "`kl`, `reweight`": f"random d; ambiguity {{ {BLOCK} kl(0.1); }}",
    "`wasserstein`": f"random d in [0, 8]; ambiguity {{ {BLOCK} wasserstein(0.1, 1); }}",
    "Facts inside scenarios": "random d; ambiguity { scenarios s in 1..2 { s <= d <= 4 * s; E(d) == 2 * s; } }",
    "`samples`": "random d ~ uniform(0, 8); option samples = 20;",
}
RECOURSE = "recourse y >= 0; subject to c: x + y >= d; minimize o: x + E(2 * y); option rule = "
USES = {
    "`E`": "minimize o: x + E(2 * max(d - x, 0));",
    "`CVaR`": "minimize o: x + CVaR(d - 0.5 * x, 0.9);",
    "`EVaR`, `CARA`": "minimize o: x + EVaR(d - 0.5 * x, 0.9);",
    "`P`": "subject to c: P(d <= x) >= 0.9; minimize o: x;",
    "`std`": "minimize o: std(d * (x + 1));",
    "Products": "minimize o: x + E(d * d * max(3 - x, 0));",
    "`linear`": RECOURSE + "linear;",
    "`scenario`": RECOURSE + "scenario;",
    "`optimal`": RECOURSE + "optimal;",
}


def stated():
    page = (ROOT / "docs" / "language.md").read_text("utf-8").split("## What goes together")[1].split("\n## ")[0]
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", page, re.M))
    return {(row[0], use): cell for row in rows for use, cell in zip(head[1:], row[1:], strict=True)}


def found(facts, use):
    try:
        result = rocc.loads(f"{FACTS[facts]} var x in [0, 20]; {USES[use]}").solve()
    except rocc.ModelError:
        return "no"
    return result.guarantee if result.status == "optimal" else "no"


@pytest.mark.parametrize("facts", FACTS)
def test_each_cell_is_what_a_model_gets(facts):
    assert {use: found(facts, use) for use in USES} == {
        use: cell for (row, use), cell in stated().items() if row == facts
    }
