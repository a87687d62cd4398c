"""AutoKStar: a stack of a GAM, boosted trees and a local Gaussian process.

Start with `fit.py` for how a model is learned, and with `predictor.py` for how it predicts.

Some words recur. A *column* is the user's, and a *feature* is a number that was encoded from one.
Training rows with equal features are pooled into one *unique point*, and the `rows` of a `Block`
number those points. A *kernel* is a Gaussian process's covariance function. The decorator
`@kernel`, in contrast, only marks a function that Numba compiles.
"""
