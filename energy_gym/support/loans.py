"""Lets one thread at a time borrow a user's objects."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_returned = threading.Condition()
_borrowers: dict[int, int] = {}
"""By the id of each object that is on loan: the thread that has it."""


@contextmanager
def on_loan(find_objects: Callable[[], Iterable[Any]]) -> Iterator[None]:
    """Wait until no other thread has borrowed any of some objects, and keep them for the length of the block.

    Args:
        find_objects: Gives the objects. A borrower may have rearranged them, so a generator is not resumed
            after it has yielded one that is on loan.
    """
    this_thread = threading.get_ident()

    def all_are_free() -> bool:
        return all(_borrowers.get(id(each), this_thread) == this_thread for each in find_objects())

    with _returned:
        _returned.wait_for(all_are_free)
        borrowed = {id(each): each for each in find_objects() if id(each) not in _borrowers}
        _borrowers.update(dict.fromkeys(borrowed, this_thread))
    try:
        yield
    finally:
        with _returned:
            for key in borrowed:
                del _borrowers[key]
            _returned.notify_all()
