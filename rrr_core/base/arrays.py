"""Array aliases. They name the contents for readers; NumPy's stubs cannot track dtypes well."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
