"""The estimators' scikit-learn interface, built on any source of neighbourhoods."""
