"""The updates of one iteration, each of which leaves the posterior invariant."""
