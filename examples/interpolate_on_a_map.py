"""Interpolate temperatures between stations, by great-circle distance, with intervals."""

import numpy as np

from kstarnn import KStarNeighborsRegressor

rng = np.random.default_rng(0)


def stations(count):
    """Generate (latitude, longitude) in degrees, and a noisy temperature at each."""
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    longitude = rng.uniform(-180, 180, count)
    climate = np.cos(np.radians(latitude)) * (45 + 4 * np.sin(np.radians(3 * longitude))) - 20
    return np.column_stack([latitude, longitude]), climate + rng.normal(size=count)


# The haversine metric takes latitude then longitude, in radians.
places, temperatures = stations(4000)
model = KStarNeighborsRegressor(metric="haversine").fit(np.radians(places), temperatures)

places, temperatures = stations(1000)
lower, upper = model.predict_interval(np.radians(places), confidence=0.9).T
covered = np.mean((lower <= temperatures) & (temperatures <= upper))
print(f"Share of new stations inside their 90% interval: {covered:.3f}")

# Neighbourhoods cross the date line and the poles. Distances are angles: one radian is 6,371 km.
for name, place in {"Date line": (0, 180), "North Pole": (90, 0)}.items():
    query = np.radians([place])
    found = model.neighborhoods(query)
    print(
        f"{name}: {model.predict(query)[0]:.1f} degrees, "
        f"from {found.k[0]} stations within {6371 * found.radius[0]:.0f} km"
    )
