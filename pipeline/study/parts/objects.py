"""Take a part that is given as an object, from a script or a notebook."""

import functools
import inspect
import pickle
from typing import Any

from pipeline.study.parts.object_graph import ObjectGraph
from pipeline.study.parts.pickling import ObjectPickler
from pipeline.study.parts.plugin import Plugin
from rrr_core.base.source import Source
from rrr_core.selectors.user_results import is_regressor


def from_object(thing: Any) -> Plugin:
    """A snapshot of a function or a regressor, hashed with everything that it uses."""
    if not (is_regressor(thing) or (callable(thing) and not inspect.isclass(thing))):
        raise ValueError(f"expected a function or a scikit-learn regressor, not {thing!r:.80}.")
    named = thing
    while isinstance(named, functools.partial):
        named = named.func
    if not isinstance(getattr(named, "__name__", None), str):
        named = type(named)
    name, module = named.__name__, getattr(named, "__module__", None) or type(named).__module__
    try:
        if is_regressor(thing) and not inspect.isclass(thing):
            from sklearn.base import clone

            thing = clone(thing)
        graph = ObjectGraph(thing)
        pickled = ObjectPickler(graph.used, graph.digest).dumps(thing)
        pickle.loads(pickled)  # It is better to fail here than on every worker.
    except Exception as error:
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        raise ValueError(f"cannot use {name}: {kind}{error}") from None
    return Plugin(name, Source(f"{module}:{name}", str(graph.digest(thing))), pickled)
