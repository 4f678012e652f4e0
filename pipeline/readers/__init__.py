"""Read tables of numbers from files as people save them."""

from pipeline.readers.formats.in_memory import InMemory
from pipeline.readers.reader import read_table
from pipeline.readers.table import Reading, Table

__all__ = ["InMemory", "Reading", "Table", "read_table"]
