"""What instruments and their logs write in place of a reading."""

OVERLOAD = 1e30  # meters write 9.9e37
# Open inputs read -2500, -270, 1372 and the like. A burning cell must still get through.
LOWEST_READ_C, HIGHEST_READ_C = -100, 900
CELLS_C = -60, 150  # what the observers believe

OUT_OF_RANGE = frozenset(
    {float(f"{'9' * digits}e-{decimals}") for digits in range(4, 11) for decimals in range(digits)}
    | {float(2**bits - less) for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1)}
)
"""The sizes of a full display and of a full counter, which gauges write when they see nothing."""
_JUMP_SHARE = 0.3


def is_out_of_range(reading: float, before: float) -> bool:
    """A true reading passes through such a number, and does not jump to it."""
    return abs(reading) in OUT_OF_RANGE and abs(reading - before) > _JUMP_SHARE * abs(reading)
