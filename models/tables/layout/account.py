"""What a reading says of itself."""

from dataclasses import dataclass, field
from pathlib import Path

from lattice.cautions import warn


@dataclass
class Account:
    path: Path
    units: dict[str, str] = field(default_factory=dict)  # by series
    left_out: dict[str, str] = field(default_factory=dict)  # why, by column
    missing: dict[str, int] = field(default_factory=dict)  # how often, by marker
    notes: list[str] = field(default_factory=list)

    def doubt(self, sentence: str) -> None:
        """A note that is also a warning."""
        self.notes.append(sentence)
        warn(f"{self.path}: {sentence}")

    def attrs(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "path"}
