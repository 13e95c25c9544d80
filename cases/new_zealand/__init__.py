"""Philpott's study of New Zealand."""
