"""From queries to weighted neighbours, behind one protocol for every estimator."""
