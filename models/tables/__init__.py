"""The one reader behind every file input. `docs/your-files.md` says what it accepts."""
