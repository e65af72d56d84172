"""The probabilities behind every finding and interval."""

#: An event is found when its probability passes this.
FOUND = 0.95
#: The ends of a credible interval.
LOWER, UPPER = 0.025, 0.975
