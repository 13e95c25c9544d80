"""The studies and the command line."""
