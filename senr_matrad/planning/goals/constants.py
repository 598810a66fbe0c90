"""Every number that planning to goals depends on. Doses are shares of the highest prescription."""

# What the user is promised; docs/goals.md states these.
GIVE = 0.03  # of its best value, that a min or a missed limit gives up to what follows it
NOTICED = 0.002  # a goal that loses more to the rules of delivery is named in a warning
# The warp is corrected after so many Newton steps, and at most so often in a move onto the limits.
STEPS_A_CORRECTION, MOST_CORRECTIONS = 6, 8
# The allowance for the warp's own error, where it cannot be corrected.
# A dose from the warp is taken to be this much worse, and
# in the single voxel that decides a default Min, so much. A plan also leaves this share of what a
# D98% frees unused, since the warp can be far off in a few voxels.
ALLOWANCE, ALLOWANCE_IN_ONE_VOXEL, RESERVE = 0.005, 0.02, 0.2
TAIL = 0.02  # the share of a structure that a D98% frees; a looser limit has no larger reserve

# The conformal objective. A target allows FALLOFF_TOP of its prescription up to FALLOFF_START_MM
# from it, FALLOFF_PER_MM less for each further mm, and never less than FALLOFF_FLOOR.
FALLOFF_TOP, FALLOFF_START_MM, FALLOFF_PER_MM, FALLOFF_FLOOR = 1.02, 6.0, 0.025, 0.45
# Its penalties, as shares of the targets' own: for dose below a prescription or above the
# fall-off, and for any dose outside the targets.
CONFORMAL, ANY_DOSE = 0.1, 0.0003
SHARES = 0.5  # the same, for a beam's dose above its share where fields meet, and with sfo
OUTSIDE_CURVATURE = 0.1  # its curvature outside the targets, over that inside
# The cost of dose far past the targets along a beam, for each further mm. It is linear in dose,
# so a faint tail counts too. At 1, the prescription there costs as much as no dose in a target.
OVERSHOOT_PER_MM = 1e-3
TARGET_PENALTY = 1000.0  # for a target, where the cst has no objective at all

# Prices. At a price of 1, missing a goal by the whole prescription costs as much as no dose at all.
FIRST_PRICE = 0.2
RISE, LEAST_RISE = 3.0, 1.3  # the most and the least by which a price grows in one round
# Prices rise until they outweigh at least this share of the spots' own costs at even weights.
SPOT_COSTS_AT_STAKE = 0.05
FORCE_GROWTH = 0.7  # forces grow as this power of the price
FORCE_LEFT = 1.5  # times the first price: the forces of goals that have given up their room
LIMIT_SCALE = 0.25  # the tolerance of a missed limit is a share of its miss plus at most this dose
BEYOND_DOUBT = 3  # a narrow miss must be this many times its own uncertainty
BEST = 4.0  # times the tolerance: how near a level must come to its best value
HELD = 30.0  # times the price: the force at which a value that was reached before gives way
VOXELS_A_MISS = 30  # so many voxels' misses of a default Min or Max cost as much as one goal's

# Limits.
MARGIN = 0.2  # times the tolerance: how far inside a limit is aimed, so that it holds exactly
# How far a limit gives way before its force has doubled, at first and at last; in between that
# falls by this factor each round.
COMPLIANCE, LAST_COMPLIANCE, STIFFENING = 0.008, 0.0025, 0.55
CLOSE = 0.005  # a limit that is missed by less nearly holds; no plan is moved further onto one
IDLE = 0.15  # a voxel with no force is as stiff as one with this share of the usual force
CHOICES = 3  # rounds at each price in which the voxels that a D98% leaves free are chosen anew
NEAR = 0.1  # a voxel that lies further inside a limit is left out of it, until it comes nearer
RAMP = 0.1  # the excess at which a voxel counts as half, while a count of voxels is lowered
BEARING = 0.02  # the share of a goal's limits that is taken to bear its first price
ROUNDING = 1e-9  # by which a voxel must lie inside a limit, so that no count is off by one
MEAN_SHARPNESS = 100  # a voxel's worst dose is smoothed over one part in so many, for a mean
# In a move onto the limits: each limit's stiffness over the targets' penalty, and its growth with
# each step. A goal that need not hold exactly has the last share of it, and keeps that.
RESTORING, RESTORING_RISE, RESISTING = 30.0, 3.0, 0.1

# Newton steps: the most in one solve, the rows of curvature for each spot, and the most steps in a
# round. With fewer, multipliers are moved before the plan has settled, and the rounds oscillate.
MOST_STEPS, ROWS_A_SPOT, STEPS_A_ROUND = 300, 6.0, 4

SETTLING = 6  # a round's steps end when they gain less than the last round's sum of |y z| over this
SMOOTHING_PARTS = 10  # a term is tightened when its smoothing exceeds the tolerance over this
PATIENCE = 8  # rounds after which limits that have not settled are made stiffer
TRIED = 2.0  # the residual at which a try of several levels shows which of them would pay
# A try ends sooner, at this residual, if its first level is missed by so much.
TRIED_IN_VAIN, FAR_OFF = 10.0, 0.03
STRAINED = 0.7  # of its price; a limit with more force is not taken as met without proof
STEADY_STEPS, STEADY_GAIN = 3, 0.75  # so many steps onto the limits must leave this share of a miss
SLIGHT_MISS = 0.1  # of the margin; to lower a smaller miss counts as no gain
WAY_BACK = (0.9, 0.7, 0.5, 0.3, 0.1)  # shares of the last move that are tried after a stop

# Delivery: the most rounds after each narrowing of the spots, and in a try to hold every goal with
# them; and the share of all weight that rounding may move for such a try to come first.
CHOOSING_ROUNDS, HOLDING_ROUNDS, SLIGHT = 2, 5, 0.005
CHOOSING_TOLERANCE = 10  # times the tolerance, for those rounds
# While spots are chosen: a goal's price over its force, for a min and for a limit that is met.
DEARER = (5.0, 40.0)
# The shares of the time or iterations after which layers are chosen, and after which that is hasty.
LAYERS_FROM, LATE_FROM = 0.5, 0.75

PLANNED, CALIBRATING = 300, 4000  # treatments, for a probability goal
STANDARD_ERRORS = 2  # by which it is planned above its share of them
TREATMENT_GROUPS = 8  # of treatments, of each of which the worst gets a limit in a voxel
BLOCKING = 0.02  # the least gain, for each Gy that a limit gives way, for which it is named
