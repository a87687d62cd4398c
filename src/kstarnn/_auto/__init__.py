"""AutoKStar: a stack of a GAM, boosted trees and a local Gaussian process.

Start with `fit.py` for how a model is learned, and with `predictor.py` for how it predicts.
"""
