"""Pickle a part by value, so that its copy shares nothing with the original."""

import functools
import io
import marshal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pkgutil import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from pipeline.study.parts.ownership import importable_name, is_own, library_instance, library_name
from pipeline.study.parts.tracebacks import packed_text, restore_code

Reduced = tuple[Any, ...]


class PartPickler(cloudpickle.Pickler):
    """Keeps the file names and text of code, and sends decorated functions without their caches."""

    _goes_by_name = staticmethod(importable_name)

    def __init__(self) -> None:
        self._file = io.BytesIO()
        self._packed_text = functools.cache(packed_text)  # One object a file is pickled once.
        super().__init__(self._file)

    def dumps(self, part: Any) -> bytes:
        self.dump(part)
        return self._file.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return restore_code, (marshal.dumps(obj), self._packed_text(obj.co_filename))
        if type(obj) is functools.cached_property:  # In Python 3.11 it holds a lock.
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        recipe = undecorated(obj)
        return recipe if recipe and not self._goes_by_name(obj) else super().reducer_override(obj)


class ObjectPickler(PartPickler):
    """Also sends what is used of the user's imported modules, which pickle would only name."""

    _goes_by_name = staticmethod(library_name)

    def __init__(
        self, used: Mapping[ModuleType, set[str]], class_key: Callable[[type], str | None]
    ) -> None:
        super().__init__()
        self._used, self._class_key = used, class_key

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType) and is_own(obj.__name__):
            state = {name: vars(obj)[name] for name in sorted(self._used.get(obj, ()))}
            return ModuleType, (obj.__name__,), state
        if not isinstance(obj, type | FunctionType):
            return shared(obj) or super().reducer_override(obj)
        with _by_value(obj.__module__):
            reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced[1]) > 2:
            # By its tracking id, cloudpickle would find the user's own class on loading, and
            # overwrite its methods. With this key, parts still share a class that they all use.
            *start, _, extra = reduced[1]
            return reduced[0], (*start, self._class_key(obj), extra), *reduced[2:]
        return reduced


def shared(thing: Any) -> Reduced | None:
    """How to find an object of which each process has its own, if this is one."""
    if thing is sys.stdout or thing is sys.stderr:
        return resolve_name, ("sys:stdout" if thing is sys.stdout else "sys:stderr",)
    found = library_instance(thing)
    return (resolve_name, (":".join(found),)) if found else None


def undecorated(thing: Any) -> Reduced | None:
    """How to decorate a function anew, for the decorators whose state grows with each call."""
    kind = type(thing)
    recipe: Reduced
    if kind is functools._lru_cache_wrapper:
        recipe = "functools:lru_cache", thing.__wrapped__, (), thing.cache_parameters()
    elif kind is FunctionType and {"registry", "dispatch"} <= vars(thing).keys():
        if not thing.__code__.co_qualname.startswith("singledispatch."):
            return None
        variants = dict(thing.registry)
        return functools.singledispatch, (thing.__wrapped__,), variants, None, None, _register
    elif not str(kind.__module__).startswith("numba."):
        return None
    elif kind.__name__ == "CPUDispatcher":
        fixed = () if thing._can_compile else (list(thing.nopython_signatures),)
        recipe = "numba:jit", thing.py_func, fixed, {**thing.targetoptions, "locals": thing.locals}
    elif kind.__name__ == "DUFunc":
        inner = thing._dispatcher
        fixed = (list(inner.overloads),) if thing._frozen else ()
        options = {**inner.targetoptions, "identity": thing.identity}
        recipe = "numba:vectorize", inner.py_func, fixed, options
    else:
        return None
    return _decorated, recipe


def _decorated(decorator: str, function: Any, args: Reduced, options: dict[str, Any]) -> Any:
    return resolve_name(decorator)(*args, **options)(function)


def _register(function: Any, registry: dict[type, Any]) -> None:
    for kind, variant in registry.items():
        function.register(kind, variant)


@contextmanager
def _by_value(name: str) -> Iterator[None]:
    """The registry is global, so an entry must not outlast one object."""
    module, listed = sys.modules.get(name), cloudpickle.cloudpickle.list_registry_pickle_by_value()
    if module is None or name in listed or not is_own(name):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
