"""`sddp jade`: solve a folder as its run file says."""

from pathlib import Path

from cases.cli.job import Job
from models import read_jade


def run(job: Job, folder: Path, run_name: str, decide_first: bool, **flags: bool) -> None:
    job.summary["data"] = "files"
    with job.timed("build"):
        found = read_jade(folder, run_name, **flags)
        plan = found.plan(decide_first=decide_first)
    if found.ignored_options:
        job.note(f"Options that were ignored: {', '.join(found.ignored_options)}.")
    if found.unread_files:
        job.note(f"Files that were not read: {', '.join(found.unread_files)}.")
    if job.options.seed is None:
        job.seed = found.seed
    study = job.train(plan, iterations=found.iterations, risk=found.risk)

    count, years = job.simulations(found.simulations), found.historical_years
    if years is None or count == 0:
        results = job.simulate(study, count)
    else:
        if count != len(years):
            years = found.inflows.latest_years(found.weeks, count)
        job.note(f"The simulation is historical: one path from each of {years[0]} to {years[-1]}.")
        results = job.simulate(study, found.history(years), labels=years)
    job.finish(found.system.name, job.describe(study, results))
