"""Which areas touch, by queen contiguity: a common border or a common corner."""

import numpy as np

from jaxtest.arrays import Integers

# Outlines that were simplified one by one leave gaps. This share of the smaller area's width closes nearly
# all of them in England's districts and France's departments, and bridges a river but not an estuary.
_TOLERANCE = 0.01


def touching(shapes: np.ndarray) -> Integers:
    """Pairs of positions among valid Shapely polygons, shaped (pair, 2). A pair may come both ways."""
    import shapely

    reach = _TOLERANCE * np.sqrt(shapely.area(shapes))
    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", distance=reach)
    return np.column_stack([one, other])[reach[one] <= reach[other]]
