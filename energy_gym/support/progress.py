"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Tick = Callable[[float], None]
"""Takes the share of the work that is done."""


def silent(_share: float) -> None:
    """The `Tick` that shows nothing."""


@contextmanager
def progress_bar(description: str, shown: bool) -> Iterator[Tick]:
    """A bar that leaves no trace when the work ends. It is drawn on terminals and in notebooks."""
    if not shown:
        yield silent
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    visible = console.is_terminal or console.is_jupyter
    with Progress(console=console, transient=True, redirect_stdout=False, disable=not visible) as bars:
        task = bars.add_task(escape(description), total=None)
        yield lambda share: bars.update(task, completed=share, total=1.0)
