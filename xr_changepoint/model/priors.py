"""The default model's priors and tuned numbers.

The shapes of the background's drift, which results use too, stand in `core.drift`.
"""

import numpy as np

# ---- The background

#: Sizes of the background's line, bends and wake, in standard deviations of half a year's mean,
#: and their odds. Most records have no drift or a straight one.
DRIFTS = np.array(
    [
        (0, 0, 0, 0.33),
        (1.5, 0, 0, 0.22),
        (10, 0.7, 0, 0.22),
        (10, 3, 0, 0.1),
        (25, 12, 0, 0.06),
        (10, 0, 10, 0.04),
        (100, 60, 100, 0.03),
    ]
)
#: Sizes of the change in its seasonal cycle, which each of them allows. The evidence takes the
#: largest, and the effect what quiet time shows.
CYCLE_DRIFTS = (0.2, 1.0, 5.0)
#: The noise models under which those sizes are compared.
CYCLE_MODELS = 5

# ---- The noise in time

#: Shares of the variance that are white, beside a red part of more than two steps' memory.
WHITE_SHARES = (0.0, 0.4, 0.8)
#: The memories of smooth noise, in steps. They suit running means of 3 to about 50 steps.
SMOOTH_MEMORIES = (1.0, 2.0, 4.0, 10.0)
#: Its white share, without which the finest detail of a course would decide the size of an effect.
SMOOTH_FLOOR = 0.01
#: A running total, such as ice mass, sums red noise of these memories in steps. It forgets this
#: many times as slowly as any other noise.
SUMMED_MEMORIES, TOTAL_MEMORY = (1.0, 4.0), 3
#: Smoothing shows by an echo of this correlation, and of this over the root of its count.
ECHO, ECHO_ERRORS, ECHO_SAMPLED = 0.2, 4.0, 64
#: Weather has a short echo of its own, of up to this correlation over the lag.
SHORT_ECHO = 0.7
#: Smoothed series count as holding this share of their variance as white noise besides.
SMOOTHED_NUGGET = 0.2
#: Steps finer than half a month resolve the weather. Beside it may lie a wander that is this many
#: times as slow, and that multiplies the error of a long mean by these factors.
WANDER_RATIOS, WANDER_FACTORS = (8, 40), (1.8, 4.0)
#: No season's noise counts as less than this share of the year's mean, nor any one jump as more.
SEASON_LEAST, SEASON_MOST = 0.3, 4.0
SEASON_SAMPLED = 199
#: Over the years its size is followed in windows of this many years and steps at least. Their
#: medians scatter by chance up to this many times as much as means of independent values would.
LOUD_YEARS, LOUD_STEPS, LOUD_ERRORS = 3, 24, 3.0
#: Degrees of freedom that it takes to say anything of a series' noise.
FEWEST_DOF = 4
#: Among many events, each is fitted on the steps since the one this far back.
NOISE_EVENTS_BACK = 6
#: A model of the noise that is this far behind the best, in log probability, adds nothing.
NOISE_HOPELESS = 30.0
#: In a record of this many steps, the models are first screened without the background.
NOISE_SCREENED = 3000
#: Steps after the event at which the noise's own memory is forecast.
FORECAST_HORIZONS = 14

# ---- Wild values and gaps

#: A wild value stands out from those on both sides of it by this many times the ninth decile of
#: its place's jumps, which is 7 standard deviations of white noise, and of any jump next to it.
WILD = 3.0
#: No storm's spike is over this many times that decile, or this many if it never recurs.
LARGEST_STORM, LARGEST_LONE_STORM = 30.0, 10.0
#: Student's degrees of freedom for the noise's tails, and their odds.
TAILS = {1.0: 0.03, 2.0: 0.05, 4.0: 0.07, 8.0: 0.1, 1000.0: 0.75}
#: Steps in the running median that a storm's shocks are measured from.
STORM_WINDOW = 25
WILD_ROUNDS, WILD_NEIGHBOURS, WILD_FEWEST_STEPS = 4, 4, 20
#: Patterns of noise that the places share, and sweeps over their scores in each draw.
GAP_PATTERNS, GAP_SWEEPS = 10, 3
#: Further pairs of draws that are discarded at first, if all the values were missing.
GAP_WARMUP = 8
#: Where a place's own data do not tell, its effect is as large as elsewhere. These shares of that
#: variance are uniform, smooth, and the place's alone.
UNSEEN_EFFECT = (0.45, 0.45, 0.1)
#: The smooth part's length scale, as a share of the domain, and its knots.
GAP_LENGTH, GAP_KNOTS = 0.4, 24
#: In time the effect is a broken line, with this many knots to each e-folding of its age.
GAP_PER_FOLD = 3

# ---- Courses in time and patterns in space

#: Prior odds of each kind of course. Most events fade; a few last, grow, stop or keep to a season.
COURSE_ODDS = {"pulse": 0.62, "lasting": 0.2, "episode": 0.06, "seasonal": 0.12}
#: Rises and decays in years, from a brief cloud to the sea's slow answer to one.
SPANNING_COURSES = ((0.04, 0.3), (0.15, 0.8), (0.5, 1.0), (1.5, 1.2), (2.0, 2.5))
#: Radii of a patch, as shares of the domain, and the centres that it takes to cover the domain.
PATCHES = {0.08: 200, 0.15: 100, 0.3: 30}
#: The belts that a planetary wave may lie in: their number and radius; and its zonal wavenumbers.
WAVE_BELTS, WAVENUMBERS = (9, 0.2), np.arange(1, 5)
#: No place's noise counts as less than this share of the median place's at its height, or one
#: that sits at a bound would outweigh all the others.
LEAST_NOISE = 0.05

# ---- The evidence in averages over places

#: Prior odds of each kind of pattern. Most events that are studied are nearly uniform or zonal.
PATTERN_ODDS = {
    "uniform": 0.3,
    "broad belts": 0.2,
    "narrow belts": 0.08,
    "land and sea": 0.07,
    "noise's own": 0.05,
    "waves": 0.07,
    "patches": 0.2,
    "origin": 0.1,
}
#: The share of the odds that goes to each pattern's fingerprint, and the modes that it discounts.
PATTERN_FINGERPRINT_ODDS, PATTERN_MOST_MODES = 0.3, 40
#: Zellner's g, the prior variance of a size over its error's: from 3 to 90 standard errors.
ZELLNER_G = 4.0 ** np.arange(1.5, 7)
#: A noise model that is this far behind the best in a series, in log probability, is passed over
#: there. That can only lower a gain, and only a large one.
PASSED_OVER = 20.0
#: The search's time scales lie this factor apart.
SEARCH_COARSENESS = 2.5
#: Starts that are scored on every average, and averages on which every likely start is then scored.
SEARCH_FIRST_STARTS, SEARCH_LEADING = 16, 16
#: The most starts, half a year apart, that are tried after a date and without one.
SEARCH_AFTER_A_DATE, SEARCH_MOST_STARTS = 7, 200
SEARCH_BEFORE_A_DATE = 4
#: Averages that show which noises the field may have.
SEARCH_SCREENED = 64
#: Averages that other dates are searched in.
AVERAGES_ELSEWHERE = 16
#: Fewer placebos than the first could not show a rank that is better than one in ten.
PLACEBO_FEWEST = 9
#: The most of them lies between these, so that they search about this many steps in all.
PLACEBO_MOST, PLACEBO_STEPS = (20, 60), 200_000
#: Years after an event that are taken to be its own.
PLACEBO_OWN_YEARS = 3
#: One unlisted event shows at this many dates half a year apart, which are no measure of the noise.
DATES_OF_AN_EVENT = 4
VARIANCE_NEIGHBOURS = 8

# ---- The effect in time

#: The courses' time scales lie this factor apart.
COURSE_FINENESS = 1.6
#: A course that is hard to see is larger in the prior, but by this factor at most: it may lie
#: wholly in a gap.
MOST_ENLARGED = 4.0
#: The prior's shape and scale for each departure from the course, as in `Component`.
COURSE_DEPARTURES = {
    "slow": (1.0, 0.25),
    "quick": (1.0, 0.12),
    "from step to step": (0.5, 0.05),
    "lingering": (1.0, 0.12),
    "lasting": (0.2, 0.05),
    "early": (0.3, 0.08),
    "seasonal": (0.3, 0.08),
}
#: Knots lie at every step for the first of these, and then this many to each e-folding of time.
KNOTS_DENSE, KNOTS_PER_FOLD = 24, 12
KNOTS_SAMPLES = 240

# ---- The effect in space

#: The prior's shape for a kind that is expected, that is common, and that is rare.
SPACE_EXPECTED, SPACE_COMMON, SPACE_RARE = 1.0, 0.6, 0.05
#: A kind's prior scale, as a share of the whole effect's root mean square.
SPACE_SHARE = 0.3
#: Length scales, as shares of the domain, and knots: in latitude and height, and every way.
SPACE_ZONAL = {0.3: 12, 0.08: 40, 0.025: 40}
SPACE_FIELDS = {0.5: 30, 0.2: 90, 0.08: 180}
SPACE_NOISE_LIKE, SPACE_PATCH_KNOTS = (0.15, 90), 90
#: Up to this many places, each may also depart from the others on its own.
SPACE_FEW_PLACES = 300
#: Patterns that the search may add, and those that it weighs on their own series each time.
SPACE_MOST_FOUND, SPACE_SHORTLIST = 4, 12
#: Beside the cost of the search, the k-th must add k times this to the log likelihood.
SPACE_PATTERN_COST = 1.0
#: The length scale and knots of the smooth factor by which a found pattern may vary.
SPACE_VARIATION = (0.4, 30)
#: Leading modes of the noise that are tried as patterns.
SPACE_NOISE_MODES = 4
#: An effect too faint to see is taken to be this many standard errors, or it would seem to be
#: known that it is zero.
SPACE_FAINT = 3.0
#: Standard deviations, in units of the prior's scale.
VARIANCE_SIZES = 2.0 ** np.arange(-11, 9.1, 0.5)
#: The noise is itself an estimate, so no number of weak directions is worth more than this many
#: degrees of freedom: a design effect. Without it a slight error in the noise passes for an effect.
VARIANCE_MOST_FREEDOM = 20.0
#: Noise at an event's time scale comes out too low by about this factor from a short record.
NOISE_MARGIN = 1.4
#: In any one direction the noise may have this much more variance, with these odds: heavy tails.
VARIANCE_EXCESS = {0.0: 0.8, 2.0: 0.2}
#: Modes that the course is learnt from, and directions in time that the patterns are.
LEADING_MODES, LEADING_DIRECTIONS = 30, 5
#: The prior chance that any one direction in space holds more of the effect than was found,
#: without a change that is found and with one.
MODE_CHANCE_OF_EFFECT = (0.1, 0.5)
#: A mode is dropped if the effect's prior variance in it is below this share of the noise's.
MODE_NEGLIGIBLE = 0.03
#: The share of a place's variance that is taken to be its own error: a nugget. Without it, the
#: difference of two places that repeat one series would be an exact measurement.
MODE_NUGGET = 1e-3
#: The rounds go on while the effect grows by this factor.
MODE_MOST_ROUNDS, MODE_GROWTH = 5, 1.2
#: Directions in which the effect adds less than this share to the noise are passed over.
MODE_NOISE_NEGLIGIBLE, MODE_NOISE_MOST_DIRECTIONS = 0.03, 40
#: Noise that errs this many times as much as quiet time's does is taken to be that.
MODE_NOISE_MOST_EXCESS = 4.0
#: The core follows its own series, but only half way once that shows this many standard errors.
CLEAR_CORE = 25.0
#: It was chosen for being large, so this share of that series' lead over the map is luck.
CORE_EXCESS = 0.25
#: The gamma distribution, by shape and mean, of how far a draw goes towards the places' own
#: estimates. One draw in 25 goes all the way.
REACH = (0.06, 0.2)
#: Beyond this many of the smoothest directions in space, it goes only this share as far.
BROAD_MODES, FINE_REACH = 120, 0.3
#: Directions in time in which a place is estimated alone, and the prior variance of the first over
#: its error's.
OWN_DIRECTIONS, OWN_PRIOR = 12, 64.0
#: The power of the likelihood by which those directions follow the field's course.
OWN_COURSE_POWER = 0.2

# ---- Draws, drivers and signs

#: Draws of the course and of the noise. Each serves for a batch of draws of the effect, which must
#: be too few to set the end of an interval alone.
BATCHES = 80
#: Factors on one mode's prior variance, and their odds.
LOCAL_SCALES = {0.0625: 0.25, 0.25: 0.25, 1.0: 0.37, 4.0: 0.08, 16.0: 0.035, 128.0: 0.015}
EFFECT_DRAWS, EFFECT_MOST_DRAWS = 320, 1920
#: The most imputations of the gaps, and the draws of the last event's tail.
EFFECT_IMPUTATIONS, EFFECT_TAILS = 16, 8
#: Successive imputations are alike, and scatter too little by about this factor in real noise.
GAP_MARGIN = 1.3
#: Without a date, the odds that the effect starts elsewhere than the evidence says.
UNDATED_LEEWAY = 0.1
#: Places that show which noises the field may have.
EFFECT_SAMPLED = 16
DRIVER_PATTERNS = 10
#: Length scales of the weights, as shares of the longest lag.
DRIVER_SMOOTHNESS = (0.1, 0.25, 0.6, 1.5)
DRIVER_WARMUP, DRIVER_DRAWS = 100, 800
#: A front whose one curve misses a place may stall before it, so it never rules an arrival out.
LEAST_ARRIVAL = 0.02
#: The courses that the places' mean curves are made of. More would let each follow its own noise.
SIGN_COURSES = 3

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
#: Quiet time's means were taken out if they have less than this share of their variance by chance.
CENTRED = 0.5
#: The steps over which the noise's size is followed, and the most standard deviations of any step.
STORMY_STEPS, LARGEST_SHOCK = 5, 3.5

# ---- The front's chains

#: What they set out from: a rigid front, by the least share of places that it reaches late, or a
#: loose one, by the scale of its log lags and its curve's rise and decay in steps. As many are
#: taken as have `FIRST_PLACES` places in all.
FIRST_FRONTS = (
    *(0.0, (1.4, 2.0, 12.0), (4.0, 0.01, np.inf)),
    *(0.3, (1.4, 8.0, 6.0), (4.0, 2.0, 12.0)),
    *(0.3, (1.4, 0.01, np.inf), (4.0, 8.0, 6.0)),
)
FIRST_PLACES = 2400
#: The log lags between which they may stall at first.
FIRST_STALLS = (0.1, 0.9 * STALL_MOST)
#: A rigid front is the best after these rounds, each of which keeps this many.
RIGID_ROUNDS, RIGID_ELITE = 8, 12
#: The number that a round tries lies between these, so that they have about this many places.
RIGID_POPULATION, RIGID_PLACES = (72, 216), 50_000
#: At first their log lags have a log-normal scale. They stall at one of these shares of the most.
RIGID_SCALES, RIGID_REACHES = (0.0, 0.8), (1.0, 1.0, 1.0, 0.9, 0.8, 0.7, 0.55)
#: Their scatter as a share of the prior's, and their children's as a share of the kept fronts'.
RIGID_STEPS = (0.6, 0.7)
#: The chance that a front takes another course, start or reach; and a chain's first roughness.
RIGID_MUTATION, RIGID_ROUGHNESS = 0.25, 0.1
#: Of a wide prior on the size of a front that the data never see; and a chain's least first scale.
RIGID_SIZE_PRECISION, RIGID_LEAST_SCALE = 0.1, 0.1
#: Each round of warm-up has this many iterations, after which this many chains go on.
WARMUP_ROUNDS = ((4, 6), (10, 4), (8, 4), (4, 3))
#: The chains that are left in the end. More go on only while they have this many places in all.
FRONT_CHAINS, MOST_PLACES = 3, 2000
#: The last round but one is repeated while the chains gain, up to this many times.
MOST_REPEATS = 5
#: A chain is replaced if its log likelihood lags by this many times its usual scatter, which is
#: about the root of the number of places.
FAR_BEHIND = 2.0
#: An iteration visits about this many places, in between these numbers of sweeps over them all.
SWEPT_PLACES, SWEEPS = 1400, (2, 4)
#: The lags that each place tries in a sweep.
LAG_TRIES = 12
#: A size below this share of the usual one is a trace, and the front may have stalled there.
FAINT_SIZE = 0.25
#: Annealing begins where the front gains this much log likelihood for each place.
ANNEALED_GAIN = 2.0
#: Draws of each chain, which are repeated up to this many times until the chains agree.
FRONT_DRAWS, FRONT_EXTENSIONS = 20, 6
#: They agree if this share of the places' dates have an R-hat below this.
AGREEING, MOST_R_HAT = 0.9, 1.3

# ---- The front's evidence

#: The odds that a front shows what the averages do not, and the log Bayes factor above which no
#: more is sought.
FRONT_ODDS, DECISIVE = 0.5, 7.0
#: The log likelihood that a front can gain by chance. One that gains less is no evidence.
CHANCE_GAIN = 25.0
#: The share of a front's gain that its dates must give, beside a change at once.
DATES_SHARE = 1 / 3
#: The quiet dates at which a front is sought, and the least gain that each is taken to have.
QUIET_FRONTS, LEAST_GAIN = 8, 1.0
#: A gain that is no more than this many times that of noise cannot become evidence.
FRONT_HOPELESS = 2.0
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
#: The least share of the dates that are read off the effect, if the front's delays gain nothing.
LEAST_READ = 0.1
#: A real size's variance over that of its error, beside a size of zero at even odds.
REAL_SIZE = 10.0
#: The origin is contradicted if a tenth of the places surely change this many steps before it.
BEFORE_ORIGIN = 2
#: In the search for an origin, the independent places that the dates count for, and the log odds
#: that a place loses for each step by which it changes after the first.
ORIGIN_PLACES, ORIGIN_LATENESS = 8, 2.0
