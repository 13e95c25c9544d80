"""How tight the inner bound is on Brazil's four regions, under risk aversion.

Usage: python benchmarks/inner_bound.py DATA_FOLDER
"""

import sys
import time
from pathlib import Path

import problems

import sddp

if __name__ == "__main__":
    problem = problems.brazil(Path(sys.argv[1]), months=12)
    policy = problem.train(1_000, risk=sddp.MeanCVaR(0.5, 0.2))
    print(f"After 1,000 iterations the bound is {policy.bound:,.0f}.")
    for points in (200, 1_000):
        start = time.perf_counter()
        inner = policy.inner_bound(points)
        seconds = time.perf_counter() - start
        print(f"{points:6} points: {inner.value:,.0f}, gap {inner.gap:.1%}, {seconds:.0f} s")
