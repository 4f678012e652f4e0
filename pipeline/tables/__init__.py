"""Read tables of numbers from files as people save them."""

from pipeline.tables.reader import read_table
from pipeline.tables.table import Reading, Table

__all__ = ["Reading", "Table", "read_table"]
