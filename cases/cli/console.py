"""What a run prints. Nothing in it is read as markup, so names stay as they are."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from numba.core import event
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

import sddp
from models.report.page import amount, formatted

LOG_SECONDS = 5  # between lines of progress, where they cannot be redrawn


def _console() -> Console:
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = console.width if console.is_terminal else 200
    return console


def say(text: str) -> None:
    _console().print(text, soft_wrap=True)


def show(title: str, table: pd.DataFrame) -> None:
    text, numeric = formatted(table)
    view = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name, right in zip(text.columns, numeric, strict=True):
        view.add_column(Text(name), justify="right" if right else "left", overflow="fold")
    for row in text.itertuples(index=False):
        view.add_row(*map(Text, row))
    say(f"\n{title}")
    _console().print(view)


@contextmanager
def progress_line() -> Iterator[Callable[[sddp.Progress], None]]:
    console, due = _console(), 0.0

    def report(progress: sddp.Progress) -> None:
        nonlocal due
        gap = "" if progress.gap is None else f"   rough gap {progress.gap:6.1%}"
        line = f"  iteration {progress.iteration:>6,}   bound {amount(progress.bound)}"
        line += f"{gap}   {progress.seconds:.1f} s"
        if console.is_terminal:
            live.update(Text(line), refresh=True)
        elif time.monotonic() >= due:
            say(line)
            due = time.monotonic() + LOG_SECONDS

    live = Live(console=console, transient=True, auto_refresh=False)
    if console.is_terminal:
        live.start()
    try:
        yield report
    finally:
        live.stop()


class CompileNotice(event.Listener):
    """Says so when numba compiles, which it does only when its cache is cold."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []  # a kernel's pieces compile inside its own event

    def on_start(self, _: Any) -> None:
        if not self._starts and not self.seconds:
            say("Compiling the solver for this machine. This takes under a minute, once.")
        self._starts.append(time.perf_counter())

    def on_end(self, _: Any) -> None:
        start = self._starts.pop()
        if not self._starts:
            self.seconds += time.perf_counter() - start
