"""The light that `--fluence auto` assumes: diffusion through a uniform tissue, inside the body's outline."""

import functools
from dataclasses import dataclass

import numpy as np

from patops.io.series import Series
from patops.messages import tell, warn
from patops.model.arrangement import is_one_sided, mean_direction, spanned_dimensions
from patops.model.checks import Array
from patops.model.grid import steps_of, thin_axis
from patops.spectra.light import Tissue, diffused
from patops.workflows.steps.bed import frames_by_place
from patops.workflows.steps.coarse import coarse_grid, resampled
from patops.workflows.steps.outline import body_under_probe, surrounded_body

# In metres, for a slice and for a volume. Light changes over a millimetre or more, so finer cells would only cost time.
_CELLS = {2: 0.25e-3, 3: 0.5e-3}
_FRAMES_FOR_OUTLINE = 8
_SQUARELY = np.cos(np.radians(15))


@dataclass(frozen=True)
class Light:
    """The body's cells, and the (wavelengths, x, y, z) fluence, on the images' grid; and any direction of travel."""

    body: Array
    fluence: Array
    travel: Array | None


class Lighting:
    """`at(place)` gives the light of a frame. All the frames at one bed position share theirs.

    Args:
        series: The images.
        chosen: The places of the wavelengths in use.
        nanometres: Those wavelengths.
        tissue: What fills the body.
        side: "around", "probe", or None to take it from the receivers.
        outline: The body's cells, if the user has drawn them.
    """

    def __init__(
        self,
        series: Series,
        chosen: list[int],
        nanometres: Array,
        tissue: Tissue,
        side: str | None,
        outline: Array | None,
    ) -> None:
        self._series, self._chosen, self._outline = series, chosen, outline
        self._absorption, self._scattering = tissue.coefficients(nanometres)
        self._coarse = coarse_grid(series.volume, _CELLS[2 if thin_axis(series.volume) is not None else 3])
        self._groups = frames_by_place(series)
        self._group_of = {place: number for number, group in enumerate(self._groups) for place in group.tolist()}
        self._travel = _travel(series, side)
        self._of_group = functools.lru_cache(1)(self._light)
        self._on_coarse_cells = functools.cache(self._solved)
        lit = "all round" if self._travel is None else "from the probe's side"
        where = "the outline that was found" if outline is None else "your outline"
        tell(
            f"the light is assumed, not measured: it diffuses through {where} "
            f"(--outline), lit {lit} (--lit), in a uniform tissue of {tissue.blood:.1%} blood (--tissue-blood) at "
            f"{tissue.saturation:.0%} (--tissue-saturation), which scatters {tissue.scattering:g}/m at 800 nm "
            "(--tissue-scattering); check the outline in the picture; any background below zero is first lifted to zero"
        )
        if (self._absorption > self._scattering / 3).any():
            warn(
                "the tissue absorbs too strongly at some wavelengths for light to diffuse, so the light there is rough"
            )

    def at(self, place: int) -> Light:
        """Return the light of the frame at this place in the series."""
        return self._of_group(self._group_of[place])

    def _light(self, group: int) -> Light:
        body, logarithms = self._on_coarse_cells(group)
        fine = self._series.volume
        fluence = np.array([np.exp(resampled(each, self._coarse, fine)) for each in logarithms])
        return Light(resampled(body.astype(np.float32), self._coarse, fine) > 0.5, fluence, self._travel)

    def _solved(self, group: int) -> tuple[Array, Array]:
        grid = self._coarse
        body, gap = self._body(self._groups[group])
        long = [axis for axis, n in enumerate(grid.shape) if n > 1]
        steps, travel = np.array(steps_of(grid))[long], None if self._travel is None else self._travel[long]
        logarithms = []
        for absorption, scattering in zip(self._absorption, self._scattering, strict=True):
            light = diffused(body.squeeze(), steps, absorption, scattering, travel).reshape(grid.shape)
            diffusion = 1 / (3 * (absorption + scattering))
            decay = np.sqrt(absorption / diffusion)
            # The skin's light is partly what the tissue sends back, which is less where it absorbs more.
            at_skin = np.exp(-decay * gap) / (1 + 2 * diffusion * decay)
            logarithms.append(np.log(np.maximum(at_skin * light, 1e-20)))
        return body, np.array(logarithms, np.float32)

    def _body(self, frames: Array) -> tuple[Array, float]:
        """Return the body on the coarse cells, and the depth of any tissue between the probe and the image."""
        series, grid = self._series, self._coarse
        if self._outline is not None:
            body = resampled(self._outline.astype(np.float32), series.volume, grid) > 0.5
        else:
            some = np.unique(frames[np.linspace(0, len(frames) - 1, _FRAMES_FOR_OUTLINE).astype(int)])
            total = sum(series.image(frame, wavelength) for frame in some for wavelength in self._chosen)
            image = resampled(np.asarray(total), series.volume, grid)
            if self._travel is not None:
                return self._under_probe(image, self._travel)
            across = _across(series, None)
            spacing = np.delete(steps_of(grid), across).max()
            body = np.stack([surrounded_body(each, spacing) for each in np.moveaxis(image, across, 0)], across)
        if not body.any() or (self._travel is None and body.all()):
            raise ValueError(
                f"no skin shows in frame {series.frames[frames[0]]}; image the whole body with a larger --size, "
                "draw it and give --outline, or give --lit probe"
            )
        return body, 0.0

    def _under_probe(self, image: Array, travel: Array) -> tuple[Array, float]:
        series, grid = self._series, self._coarse
        down = int(abs(travel).argmax())
        sense, axes = int(travel[down]), (_across(series, down), down)
        step = steps_of(grid)[down]
        depths = sense * grid.axes[down][::sense] - np.median(sense * series.arrays["positions"][:, down])
        depths -= series.settings.get("repeat", {}).get("layer_thickness", 0.0)
        planes = np.moveaxis(image, axes, (0, 2))[..., ::sense]
        bodies = [body_under_probe(plane * (depths > 0), step) for plane in planes]
        shown = [each for each in bodies if each is not None]
        if 2 * len(shown) > len(bodies):
            usual = np.mean(shown, axis=0) > 0.5
            body, gap = np.array([usual if each is None else each for each in bodies]), 0.0
        elif spanned_dimensions(series.arrays["positions"]) > 1 and np.ptp(series.arrays["positions"][:, down]) > step:
            raise ValueError("no skin shows, and a curved probe does not touch it; draw the body, and give --outline")
        else:
            warn("no skin shows under the probe, so the tissue is taken to touch its face; if not, give --outline")
            body, gap = np.broadcast_to(depths > 0, planes.shape), max(depths[0] - step / 2, 0.0)
        return np.moveaxis(body[..., ::sense], (0, 2), axes), gap


def _travel(series: Series, side: str | None) -> Array | None:
    """Return the axis along which a probe's light travels, as a unit vector; None if it comes from all round."""
    positions, volume = series.arrays.get("positions"), series.volume
    if side == "around" or positions is None:
        if side == "probe":
            raise ValueError("the result does not say where the probe was; reconstruct it again as .h5")
        return None
    centre = np.array(volume.center)
    if "stacked_along" in series.settings:  # The receivers moved along with the slices.
        across = _across(series, None)
        centre[across] = positions[:, across].mean()
    if side is None and not is_one_sided(positions, centre):
        return None
    mean = mean_direction(positions, centre) * (np.array(volume.shape) > 1)
    if abs(mean).max() < _SQUARELY * np.linalg.norm(mean):
        warn(f"the probe looks at the image aslant, but its light is taken to run along {'xyz'[abs(mean).argmax()]}")
    return np.where(np.arange(3) == abs(mean).argmax(), np.where(mean < 0, -1, 1), 0)


def _across(series: Series, down: int | None) -> int:
    """Return the axis across the planes in which the outline is looked for."""
    if "stacked_along" in series.settings:
        return "xyz".index(series.settings["stacked_along"])
    thin = thin_axis(series.volume)
    return thin if thin is not None else 1 if down == 2 else 2
