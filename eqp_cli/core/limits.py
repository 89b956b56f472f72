"""The largest input that is read. Each is checked before anything of that size is allocated."""

from __future__ import annotations

from eqp_cli.core.errors import InputError

MAX_DIMENSION = 100_000_000
MAX_ENTRIES = 1_000_000_000
MAX_BYTES = 4 << 30  # of a file, after decompression
MAX_CELLS = 20_000_000  # in one line of a table
MAX_NESTING = 32
DATA_DIGITS = 3, 17  # with fewer, every problem lies within rounding of a degenerate one

# A file holds at least its own description, so a small one cannot really mean a huge problem.
_FREE_DIMENSION, _DIMENSION_PER_BYTE = 5_000_000, 100
_FREE_BYTES, _EXPANSION = 256 << 20, 200
# A line takes microseconds to read, and one of a long column of bare numbers far less. Blank lines are not counted.
_FREE_LINES, _LINES_PER_BYTE, _NUMBERS_PER_LINE = 1_000_000, 10, 20


def check_dimension(name: str, size: int, file_size: int | None = None) -> None:
    limit = MAX_DIMENSION
    if file_size is not None:
        limit = min(limit, max(_FREE_DIMENSION, _DIMENSION_PER_BYTE * file_size))
    if size < 0:
        raise InputError(f"{name} is {size}, but a size cannot be negative.")
    if size > limit:
        scope = "" if limit == MAX_DIMENSION else f" for a file of {file_size} bytes"
        raise InputError(f"{name} is {size}, which is too large: the limit{scope} is {limit}. Check the declared size.")


def check_entries(name: str, count: int) -> None:
    if not 0 <= count <= MAX_ENTRIES:
        raise InputError(f"{name} has {count} entries, and the limit is 0 to {MAX_ENTRIES}. Check the declared size.")


def most_expanded(packed_size: int) -> int:
    return min(MAX_BYTES, max(_FREE_BYTES, _EXPANSION * packed_size))


def most_lines(packed_size: int) -> int:
    return max(_FREE_LINES, _LINES_PER_BYTE * packed_size)


def check_lines(numbers: int, others: int, packed_size: int) -> None:
    """`numbers` counts the lines of a compressed file that hold one bare number."""
    if others + numbers // _NUMBERS_PER_LINE > (limit := most_lines(packed_size)):
        raise InputError(
            f"it has too many lines when decompressed: the limit for {packed_size} compressed bytes is {limit}, or "
            f"{limit * _NUMBERS_PER_LINE} of one number each. If they are what you expect, store them uncompressed."
        )


def check_expansion(size: int, packed_size: int) -> None:
    if size > (limit := most_expanded(packed_size)):
        raise InputError(
            f"it is too large when decompressed: the limit for {packed_size} compressed bytes is {limit}. "
            "If the contents are what you expect, store them uncompressed."
        )
