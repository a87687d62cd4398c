"""The scikit-learn contract, over any way of finding neighbourhoods."""
