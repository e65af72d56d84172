"""Every prior and tuned number of the default model."""

# ---- The front: when each place changes

#: A lag is this many steps times ``expm1`` of its log lag, so that short lags can be zero.
LAG_OFFSET = 2.0
#: Log-normal priors, as the mean and standard deviation of the log: of the log lags' scale, which
#: is near zero if all places change at once, and of their roughness as a share of that scale.
LAG_SCALES = ((-0.9, 1.7), (-1.2, 1.2))
#: The same for the sizes, in standard deviations of the noise.
SIZE_SCALES = ((0.7, 1.5), (-1.0, 1.0))
#: The mean and standard deviation of each term of the log lags, in units of their scale.
LAG_TERMS = {
    "level without an origin": (0.5, 0.7),
    "level at the origin": (0.0, 0.15),
    "steady spread": (1.2, 0.6),
    "other distance": (0.0, 0.5),
    "side": (0.0, 0.2),
    "height": (0.0, 0.7),
}
#: The standard deviations of a size that is even, that follows the noise, and that fades.
SIZE_TERMS = (0.8, 0.6, 0.4)
#: The range of the lags' and sizes' correlation, as a share of the domain, and their nugget.
FIELD_RANGE, FIELD_NUGGET = 0.5, 0.005
#: A front stalls at a log lag that is uniform up to the first, within about the second.
STALL_MOST, STALL_WIDTH = 10.0, 0.05
#: The size of the shared curve's departures from its course, as a share of the peak, with odds.
CURVE_DEPARTURES = {0.02: 0.4, 0.08: 0.3, 0.3: 0.2, 1.0: 0.1}
#: The standard deviation of the course's height about 1, which the sizes could take up too.
CURVE_HEIGHT = 0.3
#: A place is affected once the curve passes this share of its peak.
ONSET_SHARE = 0.1
#: A front is followed for two years, within these numbers of steps, and the noise is learnt from
#: up to `FRONT_QUIET_STEPS` before it too. It takes `FRONT_FEWEST_QUIET` to learn from those alone.
FRONT_STEPS, FRONT_QUIET_STEPS, FRONT_FEWEST_QUIET = (96, 256), 240, 20
#: Without a date, or with a late one, a front may set out this many steps before the averages move.
FRONT_LEAD = 12

# ---- The front's noise

#: Each place is conditioned on this many others.
NEIGHBOURS = 8
#: How far a place's coefficients on them may differ from the shared ones, of which cross-validation
#: picks one; and that for the step before, as a share.
NEIGHBOUR_SPREADS, STEP_BEFORE = (0.02, 0.06, 0.15, 0.4), 0.3
#: The share of a place's noise that its neighbours are never taken to explain.
UNEXPLAINED = 0.01
#: The steps over which the noise's size is followed, and the most standard deviations of any step.
STORMY_STEPS, LARGEST_SHOCK = 5, 3.5

# ---- The front's chains

#: Their first log lags have these scales, under each of these rises and decays in steps.
FIRST_SCALES, FIRST_CURVES = (0.2, 1.4, 4.0), ((0.01, float("inf")), (2.0, 12.0), (8.0, 6.0))
#: Each round of warm-up has this many iterations, after which this many chains go on.
WARMUP_ROUNDS = ((4, 6), (10, 4), (8, 4), (4, 3))
#: The chains that are left in the end. More go on only while they have this many places in all.
FRONT_CHAINS, MOST_PLACES = 3, 2000
#: The last round but one is repeated while the chains gain, up to this many times.
MOST_REPEATS = 5
#: A chain is replaced if its log likelihood lags by this many times its usual scatter, which is
#: about the root of the number of places.
FAR_BEHIND = 2.0
#: The sweeps over the places in an iteration, and the lags that each place tries in a sweep.
SWEEPS, LAG_TRIES = 4, 12
#: A size below this share of the usual one is a trace, and the front may have stalled there.
FAINT_SIZE = 0.25
#: Annealing begins where the front gains this much log likelihood for each place.
ANNEALED_GAIN = 2.0
#: Draws of each chain, which are repeated up to this many times until the chains agree.
FRONT_DRAWS, FRONT_EXTENSIONS = 20, 6
#: They agree if this share of the places' dates have an R-hat below this.
AGREEING, MOST_R_HAT = 0.9, 1.3

# ---- The front's evidence

#: The weight of a front's Bayes factor beside the averages', which it cannot matter above the next.
FRONT_ODDS, DECISIVE = 0.25, 12.0
#: The log likelihood that a front can gain by chance. One that gains less is no evidence.
CHANCE_GAIN = 30.0
#: The quiet dates at which a front is sought, and the least mean gain that they are taken to have.
QUIET_FRONTS, LEAST_GAIN = 8, 3.0
#: No more quiet dates are tried once the log Bayes factor passes this.
ENOUGH = 7.0
#: A real front gains from one to this many times their mean, evenly in the log.
LARGEST_GAIN = 1000.0

# ---- The front within the effect

#: The gain of a front's edges at which it is trusted by half; and their share of its whole gain
#: from which its sizes are taken as they are.
EVEN_GAIN, EDGES_SHARE = 15.0, 0.6
#: The most patterns in which the travelling part of the effect is kept.
TRAVELLING_PATTERNS = 128
#: The steps from the front's start that the smooth effect tries as its own. An early start costs
#: little, since the curve can stay near zero; a late one cuts it.
START_OFFSETS = (-24, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3)
#: The mean square of the effect's departure from the shared curve, over that of its error, at which
#: half of the dates are read off the effect: if the front's sizes have no trust, and all. A place's
#: own counts for the share `OWN_MISFIT` beside the median.
EVEN_MISFIT, OWN_MISFIT = (0.5, 2.5), 0.2
#: A real size's variance over that of its error, beside a size of zero at even odds.
REAL_SIZE = 10.0
#: The origin is contradicted if a tenth of the places surely change this many steps before it.
BEFORE_ORIGIN = 2
