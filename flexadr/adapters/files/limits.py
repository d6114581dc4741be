"""The reader's limits. Each is well above real use; past one, it refuses at once."""

MAX_BYTES = 500_000_000  # after unpacking
MAX_TEXT_BYTES = 10_000_000
MAX_ARCHIVE_MEMBERS = 1_000
MAX_LINE_BYTES = 100_000
MAX_COLUMNS = 2_000
MAX_ROWS = 20_000_000
MAX_PREAMBLE_ROWS = 500
MAX_SERIES = 1_000  # meters, registers or blocks in one file
MAX_STEPS = 20_000_000
# A grid may always have this many steps; past it, at least one step in 100 must have a row.
MAX_SPARSE_STEPS = 1_000_000
