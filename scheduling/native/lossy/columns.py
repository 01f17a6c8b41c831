"""The columns of `LossyProgramme.rows`, which has one row for each step."""

MIN_POWER, POWER, CHARGE, MULTIPLIER, MARGINAL, VALUE = range(6)
"""The multiplier is positive at the floor, and negative at the capacity."""
FORCE, POWER_WEIGHT, CHARGE_WEIGHT, GAIN, CREDIT, POWER_MOVE, CHARGE_MOVE = range(6, 13)
"""The terms and the results of `newton.solve`."""
FEEDBACK, SCRATCH, DEMAND, PRICE, IMPORTING, REFILLING, COLUMNS = 13, 16, 29, 30, 31, 32, 33
"""Three columns for `newton.solve`, and from SCRATCH on those of the method at work. Under a
tariff, PRICE is paid on the whole draw, and the last two are signs from −1 to 1: of the draw, and
of the charge that midnight lacks."""
