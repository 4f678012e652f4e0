"""The dense and sparse classes of R's package Matrix, as plain matrices."""

import re
from pathlib import Path

import numpy as np

from pipeline.readers.formats.r.objects import RObject, vector
from pipeline.readers.table import check_size

# The letters give the entries (doubles, logicals or a pattern), and then shape and storage.
_CLASS = re.compile(r"([dln])(ge|di|sy|sp|po|pp|tr|tp|[gst][CRT])Matrix")


def is_matrix_object(found: RObject) -> bool:
    return found.kind == "S4" and bool(_CLASS.fullmatch("".join(found.classes)))


def as_plain_matrix(matrix: RObject, path: Path) -> RObject:
    entries, form = matrix.classes[0][0], matrix.classes[0][1:3]
    rows, columns = map(int, matrix["Dim"].values)
    check_size(path, rows * columns)
    values = _stored(matrix, form, (rows, columns))
    if entries != "d":  # Repeated entries have been added up. In a pattern, NA counts as true.
        values = np.minimum(np.nan_to_num(values, nan=1) if entries == "n" else values, 1)
    names = matrix["Dimnames"].values
    if matrix["uplo"]:  # Whatever is stored in the other triangle has no meaning.
        values = np.triu(values) if matrix["uplo"].texts == ["U"] else np.tril(values)
        if form[0] != "t":
            values = np.where(np.eye(rows, dtype=bool), values, values + values.T)
            names = [names[1] or names[0]] * 2
    if matrix["diag"].texts == ["U"]:
        np.fill_diagonal(values, 1)
    return vector("double", values.ravel("F"), dim=matrix["Dim"], dimnames=vector("list", names))


def _stored(matrix: RObject, form: str, shape: tuple[int, int]) -> np.ndarray:
    values, stored = np.zeros(shape), matrix["x"].numbers
    if form == "di":
        return np.diag(stored) if len(stored) else values
    if form[1] == "p":  # One triangle, packed column by column.
        triangle = np.tril_indices if matrix["uplo"].texts == ["U"] else np.triu_indices
        values.T[triangle(shape[0])] = stored
    elif form[1] in "CRT":
        starts = matrix["p"].values
        count = max(matrix["i"].length, matrix["j"].length)
        rows, columns = (
            matrix[slot].values
            if slot in matrix.attributes
            else np.searchsorted(starts, np.arange(count), "right") - 1
            for slot in "ij"
        )
        np.add.at(values, (rows, columns), stored if "x" in matrix.attributes else 1)
    else:
        values[:] = stored.reshape(shape, order="F")
    return values
