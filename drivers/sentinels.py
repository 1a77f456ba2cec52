"""What instruments and their logs write in place of a reading."""

OVERLOAD = 1e30  # meters write 9.9e37
# Open inputs read -2500, -270, 1372 and the like. A burning cell must still get through.
COLDEST_C, HOTTEST_C = -100, 900
