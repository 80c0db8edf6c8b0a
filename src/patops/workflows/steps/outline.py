"""A body's outline in a slice. The skin gets the most light, and so shows even where it holds no vessel."""

import numpy as np
from scipy import ndimage

from patops.model.checks import Array

# In metres: the texture that is smoothed away, the gaps in the skin that are bridged, and the side of a speck.
_TEXTURE = 0.25e-3
_GAP = 3e-3
_SPECK = 1.5e-3
# Vessels fill less of an image than the rest of this percentile, so it is the level of the tissue below the skin.
_TISSUE_PERCENTILE = 93
_SKIN_SHARE = 0.35
# A skin that encloses less of its convex hull is open, as on the side that an arc does not see.
_ENCLOSED = 0.8
# A probe presses the skin into a smooth curve. This share of the columns show it, within so many metres of a parabola.
_LINE = 0.7
_ROUGHNESS = 0.75e-3


def surrounded_body(image: Array, spacing: float) -> Array:
    """Return the cells within the skin of a body that lies in water; none if nothing shows."""
    from skimage.morphology import convex_hull_image

    parts, count = ndimage.label(_bright(image, spacing))
    areas = np.bincount(parts.ravel(), minlength=2) * spacing**2
    areas[0] = 0
    # The scanner's housing shows at the border. A body that the border cuts is still the largest thing.
    at_border = np.concatenate([parts[[0, -1]].ravel(), parts[:, [0, -1]].ravel()])
    areas[at_border[at_border != areas.argmax()]] = 0
    skin = (areas > max(_SPECK**2, areas.max() / 20))[parts]
    if not count or not skin.any():
        return skin
    closed, hull = ndimage.binary_fill_holes(_bridged(skin, _GAP / 2 / spacing)), convex_hull_image(skin)
    return closed if closed.sum() > _ENCLOSED * hull.sum() else hull


def body_under_probe(image: Array, spacing: float) -> Array | None:
    """Return the cells below the skin, in an image as (across, depth); None if no skin shows."""
    bright = _bright(image, spacing)
    shows = bright.any(axis=1)
    if shows.sum() < max(_LINE * len(image), 3):
        return None
    # The smoothing spreads a bright skin upwards. Its true place is the steepest rise just below.
    below = (np.arange(image.shape[1]) - bright.argmax(axis=1)[:, None]) * spacing
    rises = np.where((below >= 0) & (below <= 4 * _TEXTURE), np.diff(image, axis=1, prepend=0), -np.inf)
    across, depths = np.linspace(-1, 1, len(image)), rises.argmax(axis=1)
    is_near = shows
    # Where the skin is faint, the first bright thing is a vessel. Each fit leaves out more of those.
    for tolerance in (8, 4, 2, 1):
        line = np.polyval(np.polyfit(across[is_near], depths[is_near], 2), across)
        is_near = shows & (abs(depths - line) * spacing < tolerance * _ROUGHNESS)
        if is_near.sum() < max(_LINE * len(image), 3):
            return None
    return np.arange(image.shape[1]) >= line.round()[:, None]


def _bright(image: Array, spacing: float) -> Array:
    smooth = ndimage.gaussian_filter(image, _TEXTURE / spacing)
    return smooth > max(_SKIN_SHARE * np.percentile(smooth, _TISSUE_PERCENTILE), 0.01 * smooth.max(), 0)


def _bridged(mask: Array, radius: float) -> Array:
    """Close by a disc, through distances, which costs the same for any radius."""
    margin = int(radius) + 2
    grown = ndimage.distance_transform_edt(~np.pad(mask, margin)) <= radius
    return mask | (ndimage.distance_transform_edt(grown) > radius)[margin:-margin, margin:-margin]
