"""One file a move. Each leaves the posterior invariant, and acts on a `Walker`."""
