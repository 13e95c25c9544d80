"""Read a JADE or DOASA folder into a `System`. `docs/jade.md` says what maps to what."""
