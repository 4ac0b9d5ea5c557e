"""The constants of a search by time of day. None depends on a scenario. Times are in seconds."""

#: The model plays a period in this time, or this many times faster than it passes, whichever is longer.
PLAYED, FASTEST = 3600.0, 8.0
#: With fewer vehicles, a period has nothing to tell plans apart by, and gets the all-day plan.
FEWEST_VEHICLES = 20
#: The length of a run for which the search's assumed noise holds. A longer period has less.
NOISY_RUN = 3600.0
#: Up to this budget, only the model's best plan and its refits are tried: there is no run to spare.
SMALL_BUDGET = 8

# Finding the breaks.

#: Breaks fall on quarter hours, or on multiples of them where there would be more slices than this.
SLICE, MOST_SLICES = 900.0, 48
#: The slices that each trial plan is made for, and the fewest in a period.
SLICES_A_PLAN = 2
#: The share of the day's delay that one more period must save in the model.
WORTH_A_PERIOD = 0.003
MOST_PERIODS = 8
