"""Users' files: meter, price, forecast and thermal tables, and small text files."""

from flexadr.adapters.files.options import ReadOptions
from flexadr.adapters.files.reader import read_table, read_table_bytes
from flexadr.adapters.files.table import SourceRows, TimeTable
from flexadr.adapters.files.text import read_text

__all__ = ["ReadOptions", "SourceRows", "TimeTable", "read_table", "read_table_bytes", "read_text"]
