import itertools

import numpy as np
import pytest

from epibase import InputError
from simlr_pgm import ExpertTables, PolicyNetwork
from simlr_pgm._network.network import unroll

# The most likely CT in each row of Figure 3, from (-1, -1, -1) to (1, 1, 1).
FIGURE_3 = "-----+-++" + "--+-0+-++" + "--+-+++++"


def test_the_default_tables_are_those_of_figure_3():
    tables = ExpertTables()
    assert "".join("-0+"[i] for i in tables.trend.reshape(27, 3).argmax(axis=1)) == FIGURE_3
    assert tables.to_frame("policy").loc[(1, 1)].tolist() == [0.01, 0.24, 0.75]
    assert tables.willingness[4].tolist() == [0.5, 0.5]


def enumerate_trend(tables, urgency, evidence, week):
    """P(CT(t+week)) by summing over every first wait and every sequence of policy changes."""
    names = ["CP(t-3)", "CP(t-2)", "CP(t-1)", "CP(t)", "CP(t+1)", "CP(t+2)"]
    total = np.zeros(3)
    for start, changes in itertools.product(range(8), itertools.product((-1, 0, 1), repeat=6)):
        values = {"W(t-4)": start, **dict(zip(names, changes, strict=True))}
        if any(values[name] != state for name, state in evidence.items()):
            continue
        weight, wait = 1.0, start
        for step, change in enumerate(changes):
            weight *= sum(
                tables.willingness[wait, o] * urgency[step, u] * tables.policy[o, u, change + 1]
                for o in range(2)
                for u in range(3)
            )
            wait = 0 if change else min(wait + 1, 7)
        total += weight * tables.trend[tuple(c + 1 for c in changes[week - 1 : week + 2])]
    return total / total.sum()


@pytest.mark.parametrize("horizon", [4, 9])
@pytest.mark.parametrize(
    "evidence",
    [
        {},
        {"W(t-4)": 2, "CP(t-1)": -1},
        {"W(t-4)": 5, "CP(t-3)": 0, "CP(t-2)": 1, "CP(t-1)": 0, "CP(t)": 0},
    ],
)
def test_pgmpy_equals_enumeration(evidence, horizon):
    rng = np.random.default_rng(0)
    tables = ExpertTables(
        rng.dirichlet([1] * 3, (3, 3, 3)), rng.dirichlet([1] * 2, 8), rng.dirichlet([1] * 3, (2, 3))
    )
    urgency = rng.dirichlet([1] * 3, 4 + horizon)
    network = PolicyNetwork(unroll(tables, urgency), evidence)
    assert network.model.check_model()
    for week in range(1, 5):
        expected = enumerate_trend(tables, urgency, evidence, week)
        np.testing.assert_allclose(network.query(f"CT(t+{week})"), expected, rtol=1e-9)


def test_a_row_can_be_replaced_and_must_be_a_distribution():
    edited = ExpertTables().with_row("willingness", 3, [0.1, 0.9])
    assert edited.willingness[2:4].tolist() == [[0.85, 0.15], [0.1, 0.9]]
    with pytest.raises(InputError, match=r"Row \(1, 0\) of the policy table.*sum to 1"):
        ExpertTables().with_row("policy", (1, 0), [0.5, 0.5, 0.5])


def test_impossible_evidence_is_refused():
    network = PolicyNetwork(unroll(ExpertTables(), np.full((5, 3), 1 / 3)), {})
    with pytest.raises(InputError, match="impossible"):
        network.query("CT(t+1)", given={"CP(t)": 1, "W(t)": 5})
