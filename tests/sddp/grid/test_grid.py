import itertools

import numpy as np
import pytest

import sddp
from sddp.grid import GridStage, solve_finite, solve_periodic
from tests import known
from tests.generated import random_problem


@pytest.mark.parametrize("seed", range(25))
def test_the_grid_and_the_cuts_bracket_the_optimum_and_close_on_it(seed):
    problem = random_problem(seed, states=1, stages=4)
    sign, optimum = problem.compiled.sign, problem.solve_tree().value
    size = abs(optimum)
    assert sign * (problem.train(2).bound - optimum) <= 1e-8 * size
    # Each grid holds the one before, so it can only do better.
    excess = [
        sign * (problem.solve_grid(points).value - optimum) / size for points in (3, 9, 65, 1025)
    ]
    assert min(excess) >= -1e-8
    assert np.diff(excess).max() <= 1e-8
    assert excess[-1] <= 0.02 * excess[0] + 1e-8


def test_a_cycle_on_the_grid():
    problem = known.reservoir_cycle(2, discount=0.9, cyclic=True)
    assert problem.solve_grid().value == pytest.approx(119.166667, abs=1e-5)
    assert problem.solve_grid(8).value > 119.2
    slopes = problem.solve_grid(5).marginal_values(0)
    policy = problem.train(explore=0.3)
    assert slopes.to_numpy() == pytest.approx(
        [policy.marginal_values(0, x)["level"] for x in slopes.index]
    )


def test_solve_grid_needs_one_bounded_state():
    with pytest.raises(sddp.InputError, match="exactly one state"):
        known.farmer().solve_grid()
    with pytest.raises(sddp.InputError, match="leave the grid"):
        known.bad_bound().solve_grid()


def random_stage(random, discount):
    """Three modes, two outside states, and moves that land on the grid of four levels."""
    transition = random.dirichlet(np.ones(4), 2).reshape(2, 2, 2)
    after, switching = random.integers(3, size=(2, 3, 4)), random.random((3, 3))
    return GridStage(
        np.arange(4), random.random((2, 3, 4)), after, transition, (0, 1), switching, discount
    )


def bellman(stage, value):
    """The definition, in plain loops."""
    new = np.empty_like(value)
    for z, m, x in np.ndindex(value.shape):
        new[z, m, x] = max(
            stage.reward[z, a, x]
            - stage.switching[m, a]
            + stage.discount
            * sum(
                stage.transition[z, k, w] * value[w, a, int(stage.after[z, a, x]) + k]
                for k, w in itertools.product(range(2), range(2))
            )
            for a in range(3)
        )
    return new


@pytest.mark.parametrize("seed", range(5))
def test_the_three_horizons_solve_their_bellman_equations(seed):
    random = np.random.default_rng(seed)
    first, second = random_stage(random, 0.9), random_stage(random, 0.8)
    end = random.random((2, 3, 4))
    assert solve_finite([first, second], end).values[0] == pytest.approx(
        bellman(first, bellman(second, end))
    )
    value = solve_periodic([first, second]).values[0]
    assert value == pytest.approx(bellman(first, bellman(second, value)))

    stage = random_stage(random, 1.0)
    solution = solve_periodic([stage])
    assert solution.values[0] + solution.average == pytest.approx(
        bellman(stage, solution.values[0])
    )
    rewards, _ = stage.following(solution.actions[0])
    assert solution.stationary().ravel() @ rewards == pytest.approx(solution.average)


def test_faults_are_reported():
    levels, reward = np.arange(3.0), np.zeros((1, 1, 3))
    with pytest.raises(sddp.InputError, match="leaves the grid: it can reach 3"):
        GridStage(levels, reward, levels + 1)
    with pytest.raises(sddp.InputError, match="leaves the grid: it can reach -1"):
        GridStage(levels, reward, levels, np.ones((1, 1, 1)), shocks=(-1,))
    with pytest.raises(sddp.InputError, match="No action is allowed at level 0"):
        GridStage(levels, reward - np.inf, levels)
    with pytest.raises(sddp.InputError, match="Switching costs must be finite"):
        GridStage(levels, reward, levels, switching=[[np.nan]])
    with pytest.raises(sddp.InputError, match="needs rising levels"):
        GridStage([0, 1, np.inf], reward, levels)
    with pytest.raises(sddp.SolverError, match="did not converge"):
        solve_periodic([GridStage(levels, reward + levels, levels)], rounds=5)
