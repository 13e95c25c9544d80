"""JADE's chained run on its 2008 folder, and the time that writing its files adds.

python benchmarks/jade_output.py FOLDER_2008 [SIMULATIONS]
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHAINED = 1.2657e9


def run(place: Path, name: str, options: dict[str, object], *flags: str) -> dict:
    """`run4` with other options."""
    folder = place / "2008"
    rows = (folder / "run4.csv").read_text().splitlines()
    kept = [row for row in rows if row.split(",")[0] not in options]
    given = [f"{option}, {value}" for option, value in options.items() if value is not None]
    (folder / f"run_{name}.csv").write_text("\n".join([*kept, *given]))
    command = ["jade", folder, "--run", f"run_{name}", "--out", place / name, *flags]
    main = "from cases.cli import main; main()"
    subprocess.run([sys.executable, "-c", main, *command], check=True, stdout=subprocess.DEVNULL)
    return json.loads((place / name / "summary.json").read_text("utf-8"))


def main(folder: Path, simulations: int) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        place = Path(temporary)
        shutil.copytree(folder, place / "2008", copy_function=shutil.copyfile).chmod(0o755)
        output = ("--jade-output", str(place / "Output"))
        scales = {"Scale reservoirs": 100, "Scale objective": 1000}
        steady = scales | {"Policy name": "steady", "Write EOH cuts file": "true"}
        finite = scales | {"Steady state": 0, "Number of weeks": 10, "Load EOH cuts file": "steady"}
        first = run(place, "steady", steady, "--yearly-discount", *output)
        second = run(place, "finite", finite | {"Maximum iterations": None}, *output)
        print(f"Steady state {first['bound']:.6g}; ten weeks on its cuts {second['bound']:.6g}")
        print(f"Warnings: {first['warnings'] + second['warnings']}")
        assert abs(second["bound"] / CHAINED - 1) < 2e-4

        sampled = {"Sample start year": 1997, "Sample end year": 2006, "Policy name": "sampled"}
        sampled |= {"Simulation sample size": simulations, "Steady state": 0}
        summary = run(place, "sampled", sampled, "--terminal-values", *output)
        files = [file for file in (place / "Output/2008/sampled").rglob("*") if file.is_file()]
        size = sum(file.stat().st_size for file in files) / 1e6
        print(
            f"{simulations} simulations of 52 weeks: {len(files)} files, {size:.0f} MB, "
            f"written in {summary['seconds']['write']:.1f} s"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 500)
