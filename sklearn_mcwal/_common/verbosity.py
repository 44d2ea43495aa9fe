"""What a fit shows while it runs: a progress bar if asked, and no warnings from its trials."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Protocol, cast

_is_silenced = ContextVar("is_silenced", default=False)


class Progress(Protocol):
    """Counts finished pieces of work."""

    def update(self, n: int = 1) -> object:
        """Count so many more."""

    def set_postfix_str(self, s: str) -> object:
        """Show a remark beside the count."""


class _Silent:
    def update(self, n: int = 1) -> None:
        pass

    def set_postfix_str(self, s: str) -> None:
        pass


@contextmanager
def progress_bar(shown: bool, total: int | None, unit: str) -> Iterator[Progress]:
    """Yield a bar that counts these units, up to `total` if that is known."""
    if not shown:
        yield _Silent()
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc="Fitting", unit=f" {unit}") as bar:
        yield bar


class _WhileSilenced(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_silenced.get()


class _SilencedWarning(Warning, metaclass=_WhileSilenced):
    pass


@contextmanager
def warnings_silenced() -> Iterator[None]:
    """Ignore every warning that this thread raises in the block.

    `warnings.catch_warnings` swaps the filters of the whole process, so fits in two threads could
    leave the caller with the wrong ones. This adds one filter, which matches only in this thread.
    """
    entry = ("ignore", None, _SilencedWarning, None, 0)
    filters, token = cast(list[Any], warnings.filters), _is_silenced.set(True)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _is_silenced.reset(token)
        with suppress(ValueError):  # the model may have reset the filters
            filters.remove(entry)
