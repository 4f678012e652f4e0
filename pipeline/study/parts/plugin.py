"""A user's part in the form that travels to workers."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rrr_core.base.source import Source


@dataclass(frozen=True)
class Plugin:
    """A function pickled by value, with the user's modules that it uses."""

    name: str
    source: Source
    pickled: bytes

    @functools.cached_property
    def __wrapped__(self) -> Callable[..., Any]:  # Under this name, `inspect` sees its signature.
        return pickle.loads(self.pickled)  # type: ignore[no-any-return]

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.__wrapped__(*args, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plugin, (self.name, self.source, self.pickled)
