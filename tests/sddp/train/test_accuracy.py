import numpy as np
import pytest

from tests.generated import random_problem, random_risk
from tests.sddp.train.test_sweep import seller


@pytest.mark.filterwarnings("ignore:accuracy=.*stopped helping")
@pytest.mark.parametrize("seed", range(8))
def test_focused_cuts_and_borrowed_places_agree_with_the_tree(seed):
    problem, risk = random_problem(seed, decide_first=seed % 4 > 1), random_risk(seed)
    focused = problem.train(risk=risk, accuracy=0.001)
    again = problem.train(risk=risk, start_from=focused)
    assert [focused.bound, again.bound] == pytest.approx(
        [problem.solve_tree(risk).value] * 2, rel=1e-5
    )


@pytest.mark.parametrize("decide_first", [False, True])
def test_the_cuts_do_not_depend_on_the_workers(decide_first):
    problem = seller(4, decide_first, cyclic=True, discount=0.6)
    one, two = (problem.train(accuracy=0.05, workers=count) for count in (1, 2))
    assert one.stopped_by == "accuracy"
    assert all(map(np.array_equal, one.pool.steps(), two.pool.steps()))


@pytest.mark.parametrize("stages", [3, 9])
def test_places_serve_a_problem_of_another_length(stages):
    earlier, problem = seller(6).train(40, explore=0.5), seller(stages)
    assert problem.train(start_from=earlier).bound == pytest.approx(problem.train().bound, rel=1e-6)
