"""When a warning is raised. The docs state each of these."""

# The effective sample size of the weighted source arm.
THIN_EFFECTIVE_SAMPLE = 30
# Weights that keep this share of an arm's size are not why it is small.
HARDLY_CUT = 0.9
# A patient's probability of being in the target trial.
EXTREME_PROBABILITY = 0.95
# A patient's probability of having an outcome.
SELDOM_OBSERVED = 0.1
# Censorings that end a level's follow-up.
STRANDED = 5
# Switchers in the target arm.
FEW_SWITCHERS = 20
# Patients in an arm. The mean of a smaller group is withheld, since it could give their values away.
TINY_ARM = 5
# Clusters in all.
FEW_CLUSTERS = 10
# The effective number of clusters in a compared arm.
FEW_CLUSTERS_IN_ARM = 4
# A standardised difference. The usual 0.1 is below the sampling noise of a 100-patient arm.
IMBALANCE = 0.25
# A condition number. Beyond this, rounding can reach the sixth digit of an estimate.
ILL_CONDITIONED = 1e10
# A covariate whose range is this share of its size loses its higher powers to rounding.
NARROW = 0.05
# The level of the tests that run unasked.
UNASKED_TEST_LEVEL = 0.01
# Below this, such a test raises no warning, but its check does not pass.
SUGGESTIVE_LEVEL = 0.05
# How far θ₁ may lie from the target arm's own mean, in standard errors of that mean.
MOVED_MEAN = 3
MANY_CODES = 10
# The customary 10 is cautious: coverage and bias fail mostly below 5.
EVENTS_PER_COEFFICIENT = 5
# The ratio of the two arms' mean exposures.
UNEQUAL_FOLLOW_UP = 1.5
# The share of a covariate's values that are filled, in a trial or a compared arm.
MOSTLY_FILLED = 0.5
# The Monte Carlo error of a pooled estimate over its standard error, after White, Royston and Wood (2011).
MONTE_CARLO_SHARE = 0.1
