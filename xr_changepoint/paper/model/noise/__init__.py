"""The noise models. Each maps unconstrained parameters to a `Covariance`."""
