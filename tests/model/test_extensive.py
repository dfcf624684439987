"""The extensive form against copies tied by equations, and the listing and sampling of factors."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import milp

from lagdual import InputError
from lagdual.model.distribution import Continuous, Discrete, Distribution, sample_of
from lagdual.model.extensive import extensive_form
from lagdual.model.family import Kind, Places, stacked
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios

INF = np.inf
STAGE = np.array([1, 0, 2, 0, 1, 2])
NODE = np.array([[0, 7], [0, 3], [0, 7], [0, 3], [0, 4]])


def random_models(rng, count):
    """Zero is feasible, and any kind of number may differ, in any stage."""

    def varied(draw):
        common = draw()
        differs = rng.random(common.shape) < 0.3
        return [np.where(differs, draw(), common) for _ in range(count)]

    reach = np.array([0, 0, 1, 1, 2, 2, 2])[:, None] >= STAGE
    fields = (
        varied(lambda: rng.normal(size=6)),
        map(sp.csr_array, varied(lambda: rng.integers(-2, 3, (7, 6)) * 1.0 * reach)),
        varied(lambda: rng.choice([-INF, -3.5, -1], 7)),
        varied(lambda: rng.choice([INF, 2.5, 4], 7)),
        varied(lambda: rng.choice([-3.0, -1, 0], 6)),
        varied(lambda: rng.choice([1.0, 2, 5], 6)),
        varied(lambda: rng.random(6) < 0.2),
        map(float, varied(lambda: np.array(rng.normal()))),
    )
    return [LinearModel(*each) for each in zip(*fields, strict=True)]


def solved(model):
    result = milp(
        model.cost,
        integrality=model.integer,
        bounds=(model.lower, model.upper),
        constraints=(model.matrix, model.row_lower, model.row_upper),
        options={"mip_rel_gap": 0},
    )
    return result.fun + model.constant, result.x


def tied_copies(models, probability, node):
    unit = np.eye(6 * len(models))
    ties = [
        unit[6 * s + j] - unit[6 * t + j]
        for s, t in itertools.combinations(range(len(models)), 2)
        for j, stage in enumerate(STAGE)
        if stage < 2 and node[s, stage] == node[t, stage]
    ]

    def joined(name, *more):
        return np.concatenate([*(getattr(model, name) for model in models), *more])

    return LinearModel(
        joined("cost") * np.repeat(probability, 6),
        sp.csr_array(np.vstack([sp.block_diag([m.matrix for m in models]).toarray(), *ties])),
        *(joined(name, np.zeros(len(ties))) for name in ("row_lower", "row_upper")),
        *map(joined, ("lower", "upper", "integer")),
        constant=probability @ [model.constant for model in models],
    )


@pytest.mark.parametrize("seed", range(25))
def test_the_optimum_is_that_of_tied_copies(seed):
    rng = np.random.default_rng(seed)
    models, probability = random_models(rng, 5), rng.random(5) * [1, 0, 1, 1, 1]
    chosen = rng.permutation(5)[: 1 + seed % 5]
    whole = Scenarios(stacked(models), probability, STAGE, NODE)
    model, column = extensive_form(whole.take(chosen, probability[chosen]))
    value, x = solved(model)
    truth = tied_copies([models[s] for s in chosen], probability[chosen], NODE[chosen])
    assert value == pytest.approx(solved(truth)[0], abs=1e-5)
    assert not truth.broken_rows(x[column].ravel(), 1e-5).any()
    assert truth.cost @ x[column].ravel() + truth.constant == pytest.approx(value)
    assert len(model.cost) == 2 * (1 + len(set(NODE[chosen, 1])) + len(chosen))


def test_rows_appear_once_for_each_node_and_value_and_are_named_so():
    def member(first, second):
        return LinearModel(
            np.ones(3),
            sp.csr_array(np.array([[1.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1]])),
            np.array([1, first, second, 0, -INF]),
            np.full(5, INF),
            np.zeros(3),
            np.full(3, INF),
            np.zeros(3, bool),
            row_name=["sure", "early", "middle", "late", "free"].__getitem__,
            column_name="xyz".__getitem__,
        )

    family = stacked([member(1, 5), member(2, 5), member(1, 6)])
    node, names = np.array([[0, 1], [0, 1], [0, 2]]), ("abc".__getitem__, "-uv".__getitem__)
    model, column = extensive_form(Scenarios(family, np.full(3, 1 / 3), np.arange(3), node, *names))
    rows = " ".join(map(model.row_name, range(len(model.row_lower))))
    assert rows == "sure early@a early@b middle@u middle@v late@a late@b late@c"
    assert [model.column_name(j) for j in column[2]] == ["x", "y@v", "z@c"]
    assert model.cost == pytest.approx([1, 2 / 3, 1 / 3, 1 / 3, 1 / 3, 1 / 3])


def distribution(factors, stages=2, width=3):
    places = Places(np.full(width, Kind.COST), np.full(width, -1), np.arange(width))
    core = random_models(np.random.default_rng(0), 1)[0]
    return Distribution(core, places, np.zeros(width), factors, STAGE.clip(max=stages - 1), stages)


def factor(stage, place, values, probability=None):
    probability = np.array(probability or [1 / len(values)] * len(values))
    return Discrete(stage, np.array([place]), np.array(values, float)[:, None], probability)


def test_listing_gives_all_combinations_and_nodes_that_know_only_the_past():
    late, early = factor(3, 0, [1, 2], [0.2, 0.8]), factor(1, 1, [3, 4, 5], [0.5, 0.3, 0.2])
    program = distribution([late, early, factor(1, 2, [6, 7])], stages=4)
    scenarios = program.listed()
    values = scenarios.family.values
    truth = {
        (a, b, c): p * q / 2
        for a, p in ((1, 0.2), (2, 0.8))
        for b, q in ((3, 0.5), (4, 0.3), (5, 0.2))
        for c in (6, 7)
    }
    assert program.count == len(scenarios) == 12 and values.flags.c_contiguous
    assert dict(zip(map(tuple, values), scenarios.probability, strict=True)) == pytest.approx(truth)
    same_past = (values[:, None, 1:] == values[:, 1:]).all(axis=2)
    for node in scenarios.node.T[1:]:
        assert np.array_equal(node[:, None] == node, same_past)
    assert not scenarios.node[:, 0].any() and len(np.unique(scenarios.node)) == 13


UNIFORM = Continuous(1, np.array([0]), lambda levels: levels[:, None])


@pytest.mark.parametrize(
    ("program", "count"),
    [
        (distribution([UNIFORM]), "infinitely many"),
        (distribution([factor(1, 0, [0, 1])] * 23), "8,388,608"),
        (distribution([factor(1, 0, [0, 1])] * 20, width=100), "1,048,576"),
        (distribution([factor(1, 0, range(10))] * 400), r"1.00e\+400"),
    ],
)
def test_too_many_scenarios_are_not_listed(program, count):
    with pytest.raises(InputError, match=f"{count} scenarios.*--sample N"):
        program.listed()


def test_a_sample_is_a_latin_hypercube():
    program = distribution([UNIFORM, factor(1, 1, [1, 2, 3], [0.3, 0, 0.7]), factor(1, 2, [0, 1])])
    sample = program.sample(1000, np.random.default_rng(0))
    values = sample.family.values
    assert program.count == math.inf and (sample.probability == 0.001).all()
    assert sorted((1000 * values[:, 0]).astype(int)) == list(range(1000))
    assert np.bincount(values[:, 1].astype(int)).tolist() == [0, 300, 0, 700]
    assert np.corrcoef(values.T) == pytest.approx(np.eye(3), abs=0.1)


def test_a_sample_of_more_stages_is_a_tree():
    program = distribution([UNIFORM, UNIFORM._replace(stage=2, where=np.array([1]))], stages=3)
    rng = np.random.default_rng(0)
    sample = program.sample(4, rng)
    first, second, _ = sample.family.values.T
    assert len(set(zip(first, second, strict=True))) == 16
    assert len(set(zip(first, sample.node[:, 1], strict=True))) == len(set(second)) == 4
    for size, message in ((3000, "9,000,000 scenarios"), (0, "whole number")):
        with pytest.raises(InputError, match=message):
            program.sample(size, rng)
    with pytest.raises(InputError, match="only with two stages"):
        sample_of(sample, 2, rng)


def test_listed_scenarios_are_sampled_by_their_probability():
    listed = distribution([factor(1, 0, [5, 6, 7], [0.2, 0, 0.8])]).listed()
    sample = sample_of(replace(listed, name="abc".__getitem__), 10, np.random.default_rng(0))
    assert sample.probability.tolist() == [0.2, 0.8]
    assert (sample.name(1), sample.family.values[1, 0]) == ("c", 7)
