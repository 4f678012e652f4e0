"""Read tables of numbers from files as people save them."""

from pipeline.readers.reader import read_table
from pipeline.readers.table import Reading, Table

__all__ = ["Reading", "Table", "read_table"]
