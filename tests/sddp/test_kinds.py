"""Cycles after a lead-in, integers, noise by node, risk by stage or function, the inner bound."""

import itertools
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from tests import known
from tests.generated import random_problem, random_risk

pytestmark = pytest.mark.filterwarnings("error")
SOLVERS = ["auto", "auto", "auto", "highs"]


def chain(seed, stages, cycle_from, laps=None, own_noise=False):
    """A lattice with a cycle or, with `laps`, the same one unrolled."""
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 3, stages)
    nodes = [{"price": random.uniform(0.2, 2, n), "gain": random.uniform(0.7, 1, n)} for n in sizes]
    moves = [
        random.dirichlet(np.ones(after), n)
        for n, after in zip(sizes, [*sizes[1:], sizes[cycle_from]], strict=True)
    ]

    def draws():
        count = random.integers(1, 4)
        return {"inflow": random.uniform(0, 6, count), "room": random.uniform(1, 4, count)}

    noise = [[draws() for _ in range(n)] if own_noise else draws() for n in sizes]
    if laps is None:
        return Lattice.markov(nodes, moves, noise=noise, cycle_from=cycle_from)
    order = [*range(cycle_from), *[*range(cycle_from, stages)] * laps]
    nodes, moves, noise = ([part[t] for t in order] for part in (nodes, moves, noise))
    return Lattice.markov(nodes, moves[:-1], noise=noise)


def seasonal(lattice, seasons, decide_first=False, **options):
    def build(m, stage):
        lake = stage.state("lake", 3, (0, 4 + 2 * seasons[stage.index]))
        m.hydro, m.spill = known.nonnegative(upper=stage.random("room")), known.nonnegative()
        m.coal, m.shed = known.nonnegative(upper=2), known.nonnegative()
        kept = stage.random("gain") * lake.start + stage.random("inflow")
        m.water = pyo.Constraint(expr=lake.end == kept - m.hydro - m.spill)
        m.need = pyo.Constraint(expr=m.hydro + m.coal + m.shed >= 3 + seasons[stage.index] % 2)
        m.cost = pyo.Objective(expr=stage.random("price") * m.coal + 5 * m.shed)
        if decide_first:
            stage.decide_first(m.coal)

    return sddp.Problem(build, lattice, 0.4, **options)


def lead_in(seed=1, **options):
    return seasonal(chain(seed, 4, 2), range(4), cyclic=True, cycle_from=2, **options)


@pytest.mark.parametrize("seed", range(8))
def test_stages_before_a_cycle_agree_with_the_cycle_unrolled(seed):
    start, first, risk = 1 + seed % 3, seed % 4 == 2, random_risk(seed)
    cycle = seasonal(chain(seed, 4, start), range(4), first, cyclic=True, cycle_from=start)
    laps = 16 // (4 - start)
    seasons = [*range(start), *[*range(start, 4)] * laps]
    unrolled = seasonal(chain(seed, 4, start, laps), seasons, first)
    optimum = unrolled.train(150, risk=risk, workers=1, explore=0.2).bound
    solver = "highs" if seed == 4 else "auto"
    policy = cycle.train(20 if seed == 4 else 100, risk=risk, solver=solver, workers=1, explore=0.2)
    assert policy.bound == pytest.approx(optimum, rel=2e-4)
    if risk is None:
        simulation = policy.simulate(2000, record=[], solver="auto")
        assert simulation.mean == pytest.approx(optimum, abs=2.5 * simulation.halfwidth + 1e-3)
    if risk is None and not first:
        assert cycle.solve_grid().value == pytest.approx(optimum, rel=1e-3)


def test_a_lead_in_has_its_closed_form():
    def build(m, stage):
        m.made = pyo.Var(bounds=((7, 1, 3)[stage.index], None))
        m.cost = pyo.Objective(expr=m.made)

    problem = sddp.Problem(build, Lattice.independent([{}] * 3), 0.9, cyclic=True, cycle_from=1)
    policy = problem.train()
    assert policy.bound == pytest.approx(7 + 0.9 * (1 + 0.9 * 3) / (1 - 0.81))
    assert policy.simulate(1, stages=6).columns["made"].tolist() == [[7, 1, 3, 1, 3, 1]]
    with pytest.raises(sddp.InputError, match="needs cyclic=True"):
        sddp.Problem(build, Lattice.independent([{}] * 3), cycle_from=1)


def by_node(seed=0, **options):
    lattice = chain(seed, 3, 0, laps=1, own_noise=True)
    return random_problem(seed, stages=3, lattice=lattice, **options)


@pytest.mark.parametrize("seed", range(12))
def test_noise_by_node_is_the_chain_with_a_node_for_each_outcome(seed):
    problem, risk = by_node(seed, decide_first=seed % 3 == 2, discount=1), random_risk(seed)
    layers = problem.lattice.layers
    tables = [problem.lattice.table(t).reset_index(drop=True) for t in range(3)]
    moves = [
        np.repeat(
            problem.lattice.transition(t)[:, :, None] * layers[t + 1].noise_chances,
            len(layers[t].noise),
            0,
        )
        for t in range(2)
    ]
    flat = Lattice.markov(tables, [matrix.reshape(len(matrix), -1) for matrix in moves])
    same = random_problem(seed, stages=3, lattice=flat, decide_first=seed % 3 == 2, discount=1)
    policy = problem.train(risk=risk, solver=SOLVERS[seed % 4], workers=1)
    assert policy.bound == pytest.approx(same.solve_tree(risk).value, rel=1e-7)
    if risk is None:
        simulation = policy.simulate(3000, record=[], solver="auto")
        margin = 2.5 * simulation.halfwidth + 1e-8 * abs(policy.bound)
        assert simulation.mean == pytest.approx(policy.bound, abs=margin)


def semideviation(probability, cost):
    """The mean, and half the mean excess over it."""
    above = cost > probability @ cost
    return probability * (1 + 0.5 * (above - probability @ above))


@pytest.mark.parametrize("seed", range(12))
def test_risk_by_stage_and_of_ones_own_agree_with_the_tree(seed):
    problem = random_problem(seed, stages=4, decide_first=seed % 3 == 2)
    measure, solver = sddp.MeanCVaR(0.6, 0.3), SOLVERS[seed % 4]
    for risk in (
        [None, measure, None, sddp.MeanCVaR(1, 0)],
        [None, semideviation, measure, semideviation],
    ):
        policy = problem.train(risk=risk, solver=solver, workers=1)
        assert policy.bound == pytest.approx(problem.solve_tree(risk).value, rel=1e-6)
    as_function = problem.train(risk=measure.reweight, workers=1).bound
    assert as_function == pytest.approx(problem.solve_tree(measure).value, rel=1e-7)


def test_a_stages_risk_weighs_that_stages_outcomes():
    def build(m, stage):
        m.paid = pyo.Var(bounds=(stage.random("x"), None))
        m.cost = pyo.Objective(expr=m.paid)

    problem = sddp.Problem(build, Lattice.independent([{"x": [0, 2 * 10**t]} for t in range(3)]))
    assert problem.train(risk=[None, sddp.MeanCVaR(1, 0), None]).bound == pytest.approx(121)


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        ([None, None], "one measure, or 3"),
        (lambda p, c: 2 * p, "sum to 1"),
        (lambda p, c: semideviation(p, -c), "not coherent"),
        (lambda p, c: p * np.exp(c - c.max()) / (p @ np.exp(c - c.max())), "not coherent"),
        ("cvar", "risk must be"),
    ],
)
def test_a_bad_risk_is_refused(risk, message):
    with pytest.raises(sddp.InputError, match=message):
        known.hydro_thermal().train(risk=risk)


def test_a_file_keeps_a_functions_name_and_resuming_asks_for_it(tmp_path):
    problem = known.hydro_thermal()
    problem.train(2, risk=semideviation).save(tmp_path / "policy.npz")
    saved = problem.load(tmp_path / "policy.npz")
    assert saved.risk == "semideviation"
    with pytest.raises(sddp.InputError, match="Give that function again"):
        problem.train(resume=saved)
    optimum = problem.solve_tree(semideviation).value
    assert problem.train(resume=saved, risk=semideviation).bound == pytest.approx(optimum)


def test_coherence_is_checked_in_every_stage():
    def median(probability, cost):
        return np.eye(len(cost))[np.argsort(cost)[len(cost) // 2]]

    lattice = Lattice.independent([{"inflow": [50]}, known.INFLOWS, {"inflow": [50]}])
    with pytest.raises(sddp.InputError, match="median is not coherent"):
        known.hydro_thermal(lattice=lattice).train(risk=median)


def test_a_function_with_other_arguments_cannot_resume(tmp_path):
    def worst(probability, cost, weight):
        return sddp.MeanCVaR(weight, 0.3).reweight(probability, cost)

    problem = known.hydro_thermal()
    policy = problem.train(5, risk=partial(worst, weight=0.9))
    policy.save(tmp_path / "policy.npz")
    for earlier in (policy, problem.load(tmp_path / "policy.npz")):
        with pytest.raises(sddp.InputError, match="same name that weighs outcomes otherwise"):
            problem.train(5, risk=partial(worst, weight=0.1), resume=earlier)
        assert problem.train(5, risk=partial(worst, weight=0.9), resume=earlier).iterations == 10


def units(seed=0, kind=pyo.Binary, decide_first=False, **options):
    random = np.random.default_rng(seed)
    demand, least = random.uniform(3, 9, 3), random.uniform(2, 5, 2)

    def build(m, stage):
        lake = stage.state("lake", 4, (0, 8))
        m.on, m.coal = pyo.Var(range(2), within=kind), known.nonnegative(range(2))
        m.hydro, m.spill, m.shed = (known.nonnegative() for _ in range(3))
        m.rules = pyo.ConstraintList()
        for k in range(2):
            m.rules.add(m.coal[k] >= least[k] * m.on[k])
            m.rules.add(m.coal[k] <= 6 * m.on[k])
        m.rules.add(lake.end == lake.start + stage.random("rain") - m.hydro - m.spill)
        m.need = pyo.Constraint(expr=m.hydro + sum(m.coal[:]) + m.shed == demand[stage.index])
        m.cost = pyo.Objective(
            expr=sum((2 + k) * m.coal[k] + 3 * m.on[k] for k in range(2)) + 20 * m.shed
        )
        stage.record_dual("price", m.need)
        if decide_first:
            stage.decide_first(m.on[1])

    rain = Lattice.independent([{"rain": random.uniform(0, 4, 2)} for _ in range(3)])
    return sddp.Problem(build, rain, **options), demand, least


@pytest.mark.parametrize("seed", range(8))
def test_integers_are_relaxed_in_the_cuts_and_honoured_in_decisions(seed):
    problem, demand, least = units(seed, decide_first=seed > 5, integers="relax")
    policy = problem.train(solver=SOLVERS[seed % 4], workers=1)
    relaxation = units(seed, pyo.UnitInterval, seed > 5)[0].solve_tree().value
    assert policy.bound == pytest.approx(relaxation) == problem.solve_tree().value
    assert (policy.relaxed, policy.gap, problem.solve_tree().relaxed) == (True, None, True)
    table = policy.simulate(30).table
    assert set(table[["on[0]", "on[1]"]].to_numpy().ravel()) <= {0, 1}
    assert table["price"].notna().all()
    if seed > 5:
        return
    # The first decision, against every choice of units on a fine grid of releases.
    first, best = table.iloc[0], np.inf
    hydro = np.linspace(0, min(4 + first["rain"], demand[0]), 20_001)
    future = policy.future_values(0, np.minimum(4 + first["rain"] - hydro, 8))
    for on in map(np.array, itertools.product([0, 1], repeat=2)):
        rest, cost = demand[0] - hydro - least @ on, (least * [2, 3] + 3) @ on
        possible = rest >= 0
        for price, room in zip([2, 3, 20], [*(6 - least) * on, np.inf], strict=True):
            cost, rest = cost + price * rest.clip(0, room), rest - rest.clip(0, room)
        best = min(best, (cost + future)[possible].min(initial=np.inf))
    chosen = first["objective"] + policy.future_values(0, first["lake"])[0]
    assert chosen == pytest.approx(best, abs=5e-3)


def test_integers_are_refused_unless_asked_for():
    with pytest.raises(sddp.InputError, match='integers="relax"'):
        units()


@pytest.mark.parametrize("seed", range(10))
def test_the_inner_bound_and_the_cuts_bracket_the_tree(seed):
    problem = by_node(seed) if seed % 3 == 0 else random_problem(seed)
    risk, sign = semideviation if seed == 4 else random_risk(seed), problem.compiled.sign
    optimum = problem.solve_tree(risk).value
    early = problem.train(2, risk=risk, workers=1).inner_bound(workers=1)
    assert sign * early.value >= sign * optimum - 1e-7 * abs(optimum)
    late = problem.train(150, risk=risk, workers=1).inner_bound(workers=1)
    assert sign * late.value >= sign * optimum - 1e-7 * abs(optimum)
    assert late.gap < 2e-3


def test_the_inner_bound_holds_in_a_cycle_and_names_what_it_cannot_do():
    risk = sddp.MeanCVaR(0.5, 0.3)
    policy = lead_in().train(100, risk=risk, workers=1)
    assert policy.bound <= lead_in().train(1, risk=risk).inner_bound().value
    assert -1e-8 <= policy.inner_bound(30).gap < 5e-3
    with pytest.raises(sddp.InputError, match="made first"):
        lead_in(decide_first=True).train(1).inner_bound()
    with pytest.raises(sddp.InputError, match="both bounds of 'stock'"):
        known.bad_bound().train().inner_bound()


KINDS = {
    "lead-in": (lead_in, None),
    "integers": (lambda: units(integers="relax")[0], None),
    "noise-by-node": (by_node, None),
    "lowered-penalty": (lambda: random_problem(1, penalty=1e15), None),
    "risk-by-stage": (known.hydro_thermal, [None, sddp.MeanCVaR(0.5, 0.4), semideviation]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_saves_and_loads(kind, tmp_path):
    make, risk = KINDS[kind]
    policy = make().train(6, risk=risk)
    policy.save(tmp_path / "policy.npz")
    loaded = make().load(tmp_path / "policy.npz")
    assert np.array_equal(loaded.simulate(30).totals, policy.simulate(30).totals)
    assert sddp.Policy.read(tmp_path / "policy.npz").relaxed == (kind == "integers")
    assert make().train(3, risk=risk, resume=loaded).iterations == 9
