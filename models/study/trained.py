"""A trained system as its user holds it: a solution that can also report and save itself."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from lattice.cautions import listening
from models.results.simulated import Results
from models.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Planned = TypeVar("Planned")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Solution, Generic[Planned]):
    """Made by `System.solve`, `Plan.train` or `Plan.load`. `plan` is the `Plan` that made it."""

    plan: Planned

    def __repr__(self) -> str:
        return f"Study({self.policy.metadata['system']!r}, {self.calendar}, {self.policy})"

    def figures(self, results: Results | None = None) -> dict[str, "Figure"]:
        """The report's plots, by title. Without `results`, paths are simulated for them."""
        from models.report.sections import study_sections  # matplotlib is slow to import

        sections = study_sections(self, results or self.simulate())
        return {title: figure for section in sections for title, figure in section.figures.items()}

    def report(self, path: str | os.PathLike[str], results: Results | None = None) -> None:
        """Write one self-contained HTML file."""
        from models.report.page import write_page
        from models.report.sections import study_sections

        with listening() as heard:
            results = results or self.simulate()
            sections = study_sections(self, results)
        warnings = list(dict.fromkeys([*self.warnings, *results.warnings, *heard]))
        write_page(path, self.policy.metadata["system"], sections, warnings=warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy, for `Plan.load` or `sddp water-values`."""
        self.policy.save(path)
