"""Combining the core, time and stoch files into a stochastic program."""

from pathlib import Path

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import InputError
from lagdual.files.kinds import LP, MPS, kind_of
from lagdual.files.lp import read_lp_core
from lagdual.files.mps import read_mps
from lagdual.files.smps.entries import Entries, Layout
from lagdual.files.smps.files import smps_files
from lagdual.files.smps.stoch_file import Source, Stoch, read_stoch
from lagdual.files.smps.time_file import read_time
from lagdual.files.suffixes import format_suffix
from lagdual.files.text import Text
from lagdual.model.distribution import Continuous, Discrete, Distribution
from lagdual.model.family import Family
from lagdual.model.scenarios import Scenarios, normalized


def read_smps(
    *paths: Path, sign: float | None = None, from_core: bool = False
) -> Scenarios | Distribution:
    """Read a program: `Scenarios` if the stoch file has only SCENARIOS, or else a `Distribution`.

    `paths` are as for `smps_files`. A `sign` replaces the core's sense. With `from_core`, a value
    that a scenario omits is the core's, not its parent's.
    """
    core_text, time_text, text = (Text(file) for file in smps_files(*paths)[:3])
    kind, _ = kind_of(core_text.content, MPS) or (MPS, 0)
    is_lp = format_suffix(core_text.path) == ".lp" or kind is LP
    core = read_lp_core(core_text) if is_lp else read_mps(core_text)
    core = core._replace(named=core.named.with_sign(sign))
    periods = read_time(time_text, core, is_sorted=not is_lp)
    stoch = read_stoch(text, core, periods)
    layout, warnings = Layout(stoch.entries), list[str]()
    factors = [
        _factor(text, stoch, layout, source, from_core and source is stoch.tree, warnings)
        for source in stoch.sources
    ]
    notes = [*core.named.notes, *stoch.notes]
    if stoch.tree is not None and not from_core and _may_mean_core(stoch.tree, stoch.entries):
        notes.append(
            "A value that a scenario omits is taken from its parent, as the standard says. If the "
            "file is from COIN-OR Smi, it means the core's: use --omitted core, or omitted='core'."
        )
    if len(warnings) > 2:
        warnings = [f"{warnings[0]} So were those of {len(warnings) - 1} other random elements."]
    model, stage, stages = core.named.model, periods.column_stage, len(periods.names)
    program = _without_constant_places(
        Distribution(model, layout.places, layout.base, factors, stage, stages, (*notes, *warnings))
    )
    if stoch.tree is None:
        return program
    if len(factors) == 1:
        assert isinstance(factors[0], Discrete)
        return _tree(program, factors[0].probability, stoch.tree, stoch.scenarios, periods.names)
    if any((outcome.stage or 0) > 1 for outcome in stoch.tree.outcomes):
        late = "scenarios that branch after the second period"
        raise text.error(f"{late} cannot be mixed with INDEP or BLOCKS", stoch.tree.line)
    return program


def _factor(
    text: Text, stoch: Stoch, layout: Layout, source: Source, from_core: bool, warnings: list[str]
) -> Discrete | Continuous:
    stage = 1 if source is stoch.tree else source.outcomes[0].stage
    if stage is None:
        stage = min(map(stoch.entries.stage, source.entries), default=1)
    stage = max(stage, 1)  # Nothing is revealed before the first-stage decision.
    where, values = layout.spread(source.entries, _table(source, stoch.entries, from_core))
    if (law := source.law) is not None:
        return Continuous(
            stage, where, lambda levels: layout.spread(source.entries, np.array(law(levels)).T)[1]
        )
    try:
        given = np.array([outcome.probability for outcome in source.outcomes])
        probability, notes = normalized(given, source.name)
    except InputError as error:
        raise text.error(str(error), source.line) from None
    warnings += notes
    return Discrete(stage, where, values, probability)


def _table(source: Source, entries: Entries, from_core: bool) -> Floats:
    """The values by outcome and entry. Before it branches, a scenario always has its parent's."""
    position = {number: place for place, number in enumerate(source.entries)}
    table = np.tile([entries.original[number] for number in position], (len(source.outcomes), 1))
    stages = np.array(list(map(entries.stage, position)) if from_core else ())
    for row, outcome in zip(table, source.outcomes, strict=True):
        if outcome.parent is not None:
            inherited = stages < (outcome.stage or 0) if from_core else slice(None)
            row[inherited] = table[outcome.parent, inherited]
        row[[position[number] for number in outcome.values]] = list(outcome.values.values())
    return table


def _may_mean_core(tree: Source, entries: Entries) -> bool:
    """Whether the tree may be from Smi, which omits the core's values, and would then differ."""
    given = (pair for outcome in tree.outcomes for pair in outcome.values.items())
    if all(outcome.parent is None for outcome in tree.outcomes):
        return False
    if any(value == entries.original[number] for number, value in given):
        return False
    return not np.array_equal(_table(tree, entries, False), _table(tree, entries, True))


def _without_constant_places(program: Distribution) -> Distribution:
    """Move the values that never vary into the core, and drop factors that change nothing."""
    varies, certain = np.zeros(len(program.base), bool), program.base.copy()
    for factor in program.factors:
        if isinstance(factor, Discrete):
            varies[factor.where] |= (factor.values != factor.values[0]).any(axis=0)
            certain[factor.where] += factor.values[0]
        else:
            varies[factor.where] = True
    settled = certain[~varies]
    core = Family(program.core, program.places.take(~varies), settled[None]).member(0)
    renumbered, factors = np.cumsum(varies) - 1, list[Discrete | Continuous]()
    for factor in program.factors:
        kept = varies[factor.where]
        if isinstance(factor, Discrete):
            factor = factor._replace(values=factor.values[:, kept])
        if kept.any():
            factors.append(factor._replace(where=renumbered[factor.where[kept]]))
    places, base = program.places.take(varies), program.base[varies]
    return Distribution(core, places, base, factors, program.stage, program.stages, program.notes)


def _tree(
    program: Distribution, probability: Floats, tree: Source, names: list[str], periods: list[str]
) -> Scenarios:
    values = np.tile(program.base, (len(names), 1))
    for factor in program.factors:
        assert isinstance(factor, Discrete)
        values[:, factor.where] += factor.values
    node, node_names = _nodes(tree, names, periods[:-1])
    family = Family(program.core, program.places, values)
    naming = names.__getitem__, node_names.__getitem__
    return Scenarios(family, probability, program.stage, node, *naming, notes=program.notes)


def _nodes(tree: Source, names: list[str], periods: list[str]) -> tuple[Ints, list[str]]:
    """The scenario tree: each scenario's node in each period, and the nodes' names.

    A scenario shares its parent's nodes until it branches. ROOT has a node in each period.
    """
    owner = np.full((len(names), len(periods)), -1)
    for scenario, outcome in enumerate(tree.outcomes):
        if outcome.parent is not None:
            owner[scenario] = owner[outcome.parent]
        owner[scenario, max(outcome.stage or 0, 1) :] = scenario
    node, node_names = np.zeros_like(owner), ["ROOT"]
    for stage in range(1, len(periods)):
        owners, inverse = np.unique(owner[:, stage], return_inverse=True)
        node[:, stage] = len(node_names) + inverse
        node_names += [f"{names[s] if s >= 0 else 'ROOT'}:{periods[stage]}" for s in owners]
    return node, node_names
