"""Models of a regressor's held-out residuals, from which its intervals and quantiles are built.

The target of a query x is modelled as

    y = prediction(x) + scale(x) * z,    z ~ F(. | x).

- `widths` has the scale model, scale(x). It is built from a regression for the log scale
  (`log_scale`, solved in `regression`) and a factor for drift over time (`drift`).
- `distribution` has F, the distribution of the standardised residual z, which `oblivious_trees`
  estimate.
- `limits` infers bounds that the target does not pass, such as zero.

The two models do different jobs. The scale varies smoothly and grows away from the training data,
which trees cannot do. The trees capture skew and point masses, which a scale cannot.
"""
