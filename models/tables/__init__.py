"""The one reader behind every file input. `docs/file-formats.md` says what it accepts."""
