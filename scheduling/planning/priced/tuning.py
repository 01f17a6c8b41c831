"""The priced planner's tuned constants, each with its reason. `reference` shows their roles.

Changing one changes results. The kernels in this folder are then compiled again by themselves.
"""

# Learning from past forecast errors.
RECENT_DAYS = 28
"""A home's scatter comes from this many of its latest errors, so that it follows the season."""
LOOK_AHEAD_HOURS = 4.0
"""An error is followed for this long. New requests are assumed to have corrected it by then."""
PERSISTENCE_HOMES = 200
"""The persistence of errors is one curve for the fleet, so a sample of homes is enough."""
PERSISTENCE_SHARE = 0.85
"""Acting on all of an error's expected persistence costs more wear than it saves."""
SIGMA_PER_MEAN_ERROR = 1.25
"""√(π/2), as for a Gaussian. Errors are spiky, so their mean size predicts wear better than σ."""
ENERGY_SCATTER_SHARE, MIN_ENERGY_SCATTER_KWH = 0.5, 0.02
"""An error builds up over the look-ahead, so half of it counts. No home is wholly predictable."""

# The scatter of a battery's power about its plan.
INNER_SIGMAS, OUTER_SIGMAS, TAIL_CHANCE = 1.1, 2.4, 0.1
"""The distribution's knots on each side, and the chance of lying beyond the inner one. Straight
lines through them stay within 0.04 of the Gaussian distribution function."""

# The virtual battery's schedule.
END_HOUR = 12
"""The horizon ends at this hour tomorrow, so that the charge at midnight has a morning to serve."""
FINAL_WEAR_SHARE = 0.5
"""The last charge is worth the mean price less this share of wear: between buying and using it."""
WEAR_SCATTER_SHARE = 0.8
"""Re-issued requests follow a part of each home's error, so its battery sees only the rest."""
CHARGE_SCATTER_HOURS = 2.5
"""Single homes' charges stray from the fleet's by about this many hours of their scatter."""
CURTAILING_PRICE_SHARE = 0.05
"""A full battery risks less where its home can curtail, so that margin has a lower price."""
KNEE, KNEE_VALUE = 0.4, 0.3
"""Risk falls fastest near a limit: at this share of the margin, this share of its price is left."""
BARRIER_FACTOR = 100
"""A forbidden draw costs this many times the most that a kWh can earn, so it never pays."""
READINESS_SHARE = 0.01
"""Of the barrier, on charge or room that a later limit needs. No limit is broken to get ready."""
RESCHEDULING_TOLERANCE = 0.004
"""Of the prices of wear and of the margins: how exactly a new schedule values stored energy."""
OUTLOOK_ROUNDING = 0.04
"""Of the usable capacity: how exactly a sampled day foresees the energy demanded after the next
new schedule takes effect. That schedule will correct it in any case."""
ROUNDING_HOMES = 1000
"""In a larger fleet a new schedule is so little of the work that nothing is rounded."""
TIE_BREAK_SHARE = 1e-9
"""Of the barrier, on the square of the power. Among equally cheap plans the gentlest wins."""

# Sharing the schedule among homes. Costs are in units of the price of wear.
RISK_DISTANCES, RISK_SHARES = (0.7, 1.5, 6.0), (0.4, 0.12, 0.0)
"""At so many standard deviations from a limit, this share of the risk at the limit is left. The
tail is longer than a Gaussian's, because a single home's errors are spiky."""
RISK_AT_LIMIT, RISK_IF_CURTAILING = 1.6, 0.7
"""The first outweighs wear, so a battery leaves a limit. One that can curtail may stay full."""
POWER_TIE_BREAK, CHARGE_TIE_BREAK = 0.1, 0.07
"""At full power and at full charge. They share evenly where wear and risk make no difference."""
MIN_BISECTIONS, COST_TOLERANCE = 8, 0.05
"""The search for the common cost may be rough, since interpolation then meets the total exactly."""
LEVELLING_HOURS = 4.0
"""Provisional requests level the batteries in about this time, as firm ones will tend to."""
DEAD_BAND_SLOPE = 1.0
"""Scatter blurs a dead band, so only this share of it acts for each σ of planned power."""

# Drawing on the reserve early, where generation cannot be rescheduled.
SMOOTHING_SHARE = 0.8
"""Homes draw more once the batteries are due to fall below this share of the planned charge."""
SMOOTHING_HOURS = 4.0
"""They may take this much longer to make it up, so that a small gap calls for a small draw."""
SMOOTHING_LIMIT = 3.0
"""The most that they draw, in multiples of the rms power that empty batteries let through on a day.
It stays within the reserve that such days need in any case."""

# Homes that do not follow.
PASSIVE_ERRORS = 8
"""Such a home's expected draw is its mean under this many of its latest errors."""
