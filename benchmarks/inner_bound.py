"""How tight the inner bound is on Brazil's four regions, under risk aversion.

Usage: python benchmarks/inner_bound.py DATA_FOLDER
"""

import sys
from pathlib import Path

import problems

import sddp

if __name__ == "__main__":
    problem = problems.brazil(Path(sys.argv[1]), months=12)
    policy = problem.train(1_000, risk=sddp.MeanCVaR(0.5, 0.2))
    inner = policy.inner_bound()
    print(f"From {policy.bound:,.0f} to {inner.value:,.0f}: a gap of {inner.gap:.1%}")
