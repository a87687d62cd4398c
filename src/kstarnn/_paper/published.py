"""Table 1 of Anava and Levy (2016), which reports one split of each table."""

from typing import NamedTuple

METHODS = ("knn", "nadaraya_watson", "kstar")


class Published(NamedTuple):
    """One row of the table. `errors` and `row_sds` follow the order of METHODS."""

    errors: tuple[float, float, float]
    # The standard deviations of the test rows' errors.
    row_sds: tuple[float, float, float]
    k: int
    sigma: float
    k_range: tuple[int, int]
    significant: bool = False  # Whether the best method beat the second at the 0.05 level.


TABLE_1 = {
    "qsar": Published((0.2467, 0.2303, 0.2105), (0.3445, 0.3500, 0.3935), 2, 0.1, (1, 4), True),
    "diabetes": Published((0.3809, 0.3675, 0.3666), (0.2939, 0.3983, 0.3897), 4, 0.1, (1, 9)),
    "popfailures": Published((0.1333, 0.1155, 0.1218), (0.2924, 0.2900, 0.2302), 2, 0.01, (2, 24)),
    "sonar": Published((0.1731, 0.1711, 0.1636), (0.3801, 0.3747, 0.3661), 1, 0.1, (1, 2)),
    "ionosphere": Published(
        (0.1257, 0.1191, 0.1113), (0.3055, 0.2937, 0.3008), 2, 0.5, (1, 4), True
    ),
    "fertility": Published((0.1900, 0.1884, 0.1760), (0.3881, 0.3787, 0.3094), 1, 0.1, (1, 5)),
    "slump": Published((3.4944, 2.9154, 2.8057), (3.3042, 2.8930, 2.7886), 4, 0.05, (1, 4)),
    "yacht": Published((6.4643, 5.2577, 5.0418), (10.2463, 8.7051, 8.6502), 2, 0.05, (1, 3), True),
}
