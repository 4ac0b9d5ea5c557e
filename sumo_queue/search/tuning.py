"""Every constant that steers the search. None depends on a scenario."""

# Ranking and selection. Shares are of the incumbent's delay.

#: A challenger replaces the incumbent once it is this likely to be better by the margin: the first figure up
#: to half of its seeds, falling to the second by its last.
CONFIDENCE, MARGIN = (0.95, 0.8), 0.0025
#: On a single seed it must lead by this many standard errors.
CLEAR_LEAD = 4.0
#: It gets another run while it has this chance of a gain worth having, and on at most so many seeds.
PROMISING, WORTHWHILE, MOST_SEEDS = 0.35, 0.01, 8
#: Before any run: the standard deviation of a paired difference, and of true differences between good plans.
PAIRED_NOISE, PLAN_SPREAD = 0.035, 0.03
#: The runs that the assumed noise counts for, and those that the noise of other pairs counts for.
ASSUMED_RUNS, POOLED_RUNS = 2, 4
#: A plan that is worse by more than this is noisier too, and says nothing of the noise of good ones.
LIKE_PLANS = 0.2
#: A stage ends early after this many challengers in a row have lost. Without a fitted model, more may lose.
PATIENCE, PATIENCE_UNFITTED = 10, 30
#: The share of the budget that is kept for choosing among controller settings, where there are any.
SETTINGS_SHARE = 0.6
#: The standard deviation of one run's log delay at one signal.
SIGNAL_NOISE = 0.08

# The trust region, in seconds of green.

FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 8.0, 2.0, 20.0
GROW, SHRINK = 1.4, 0.7
#: The cycles that SUMO tries around each incumbent, as ratios to its own.
AROUND_INCUMBENT = (1.15, 0.88, 1.32, 1.06)

# Fitting the analytic model.

#: The share of the trips routed by SUMO that the first plan expects on their free-flow routes.
FREE_FLOW_SHARE = 1.0
#: The most plans in the fitting window, and the most runs of each.
FITTING_WINDOW, RUNS_A_PLAN = 6, 4
#: The gradients that one fit spends on all its plans, and the most on any one.
FIT_EFFORT, FIT_EFFORT_A_PLAN = 60, 30
#: The model is refitted each time that the runs have grown by this ratio.
REFIT_RATIO = 1.35
#: It is searched globally again each time that they have grown by this ratio, or by the second one if the
#: incumbent has changed since the last time.
RESTART_RATIO, RESTART_RATIO_IMPROVING = 3, 2

# The global search of the model. Efforts are gradient evaluations.

#: The ratio between the cycles that are tried with a coarse time step.
CYCLE_RATIO = 1.18
#: The cycles then tried in real time, mostly longer since a coarse step understates peaks; and the last ones.
AROUND_COARSE, AROUND_BEST = (0.93, 1.07, 1.14, 1.22, 1.32), (0.965, 0.982, 1.018, 1.035)
#: The efforts of a glance at a cycle in real time, of a closer look, and of settling a green wave.
GLANCE, LOOK, SETTLE = 5, 11, 25
#: The efforts of a trust-region step, of the last polish, and of the one descent in an averaging model.
STEP, POLISH, DESCENT = 14, 22, 40
#: The best cycles that get a green wave; those that get a second look, and the waves that each then gets.
CYCLES_WITH_WAVES, FINALISTS = 6, 3
#: The common shifts of all offsets that are tried against known departure times.
SHIFTS = 5
#: Signals are coordinated if the drive between them takes less than one of these, in seconds.
COORDINATION_REACH = (20.0, 45.0, 100.0, float("inf"))
#: The phase sequences a signal that the analytic model compares.
SEQUENCES = 6

# The metamodel.

#: One unit of distance: a sixth of the cycle for a green, and 30 s for the cycle.
SPLIT_UNIT, CYCLE_UNIT = 1 / 6, 30.0
#: Candidate standard deviations, as shares of the delay: of the quadratic, of a plan's misfit, of noise.
QUADRATIC, MISFIT, NOISE = (0.01, 0.04, 0.12, 0.4), (0.01, 0.04, 0.15), (0.01, 0.025, 0.06)
#: The standard deviations of a seed's effect, and of the analytic model's coefficient.
SEED_SPREAD, ALPHA_SPREAD = 0.04, 0.25
