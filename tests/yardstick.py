"""How the default image of a measured scan compares with plain delay-and-sum. Lengths are in millimetres.

Every figure is taken at fixed places, by interpolation, so none depends on the result's grid or scale.
"""

import functools
import struct
import warnings
from dataclasses import dataclass, replace

import h5py
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter
from scipy.signal import butter, hilbert, sosfiltfilt

import patops as pat
from tests.strangers import within

STEP = 0.05
HAIRS = (-12.1, -7.2, -2.4, 2.2, 7.0, 11.8)
HAIR_DEPTHS = (10.1, 17.0, 23.7, 30.5)


@dataclass(frozen=True, eq=False)
class Measured:
    """(receivers, samples) traces, the receivers' places in the plane, and the region that holds the sample."""

    traces: np.ndarray
    places: np.ndarray
    rate: float
    speed: float
    region: tuple[float, float, float, float]
    response: np.ndarray | None = None

    @property
    def is_probe(self):
        return not self.places[:, 1].any()

    @functools.cached_property
    def points(self):
        x, y = (np.arange(low, high, STEP) for low, high in np.reshape(self.region, (2, 2)))
        return np.stack(np.meshgrid(x, y, indexing="ij"), -1)

    @functools.cached_property
    def delay_and_sum(self):
        """The complex image of the analytic traces, in plain NumPy. A probe's aperture is limited to f/1."""
        band = butter(2, 0.5e6 if self.is_probe else 0.05e6, "high", fs=self.rate, output="sos")
        image = 0
        for trace, receiver in zip(hilbert(sosfiltfilt(band, self.traces.astype(float))), self.places, strict=True):
            x, y = np.moveaxis(self.points - receiver, -1, 0)
            heard = np.interp(np.hypot(x, y) * 1e-3 / self.speed * self.rate, np.arange(len(trace)), trace, 0, 0)
            image = image + heard * (abs(x) < y / 2 if self.is_probe else 1)
        return image

    def run(self, **settings):
        """Return the result, given only the geometry, the rate, the speed and these settings."""
        time = pat.TimeAxis(self.traces.shape[-1], 1 / self.rate)
        scan = pat.Scan(self.traces, self.places * 1e-3, time, self.speed, impulse_response=self.response)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The result's notes keep them.
            return pat.reconstruct_scan(scan, **settings)

    def sampled(self, result):
        """Return a result's image at `points`."""
        return RegularGridInterpolator(axes_of(result), result.image.squeeze().astype(float), "linear", False, 0.0)(
            self.points
        )

    @functools.cached_property
    def default(self):
        return self.run()

    @functools.cached_property
    def image(self):
        return self.sampled(self.default)

    def near(self, places, radius):
        return np.linalg.norm(self.points[..., None, :] - np.reshape(places, (-1, 2)), axis=-1).min(-1) < radius

    def with_traces(self, traces):
        return replace(self, traces=traces)

    def thinned(self, every):
        """The same array, with one receiver in `every`."""
        return replace(self, traces=self.traces[::every], places=self.places[::every])

    @functools.cached_property
    def turn(self):
        """The phase of delay-and-sum round a ring at which opposite views agree."""
        return float(0.5 * np.angle(np.sum(detail(self.delay_and_sum, 0.2, 2) ** 2)))

    @functools.cached_property
    def best_phase(self):
        """Delay-and-sum round a ring as a real image: without its `turn`, and with positive absorbers."""
        turned = (self.delay_and_sum * np.exp(-1j * self.turn)).real
        return turned * np.sign(np.mean(detail(turned, 0.1, 2) ** 3))


def axes_of(result):
    return [axis * 1e3 for axis in (result.x, result.y, result.z) if len(axis) > 1]


def on_arc(traces, radius, span, *others):
    count = len(traces)
    angles = np.radians(np.linspace(0, span, count) if span else 360 * np.arange(count) / count)
    return Measured(traces, radius * np.c_[np.cos(angles), np.sin(angles)], *others)


def mouse_arc(path):
    return on_arc(np.load(path).T, 40.5, 270, 40e6, 1535, (-13, 13, -13, 13))


def phantom_arc(path):
    return on_arc(np.fromfile(path, "<f4").reshape(341, 3073)[1:], 40.5, 0, 40e6, 1489, (-15, 15, -15, 15))


def handheld_arc(path):
    return on_arc(np.load(path)[0, 0], 40, 120, 40e6, 1520, (-19, 12, -18, 6))


def mouse_msot(path):
    with h5py.File(path) as file:
        places, response = file["GEOMETRY"][:, :2] * 1e3, file["irf"][()]
        return Measured(file["raw_data"][0, 0], places, 40e6, 1468, (-12, 12, -12, 12), response)


def hairs_probe(path):
    stored, start = path.read_bytes(), 0
    while (header := struct.unpack_from("<HHIIIh", stored, start))[5] != 1:
        start += 1024 + header[3]
    samples = struct.unpack_from("<h", stored, start + 94)[0]
    traces = np.frombuffer(stored, "<i2", 128 * samples, start + 1024).reshape(128, samples)
    return Measured(traces, np.c_[(np.arange(128) - 63.5) * 0.4, np.zeros(128)], 30e6, 1480, (-24, 24, 5, 33))


def rotated_receiver(path):
    """One receiver, turned round shapes cut from tape, 1460 samples from the axis."""
    return on_arc(loadmat(path)["sinogram"], 1460 * 1.5 / 50, 0, 50e6, 1500, (-9, 9, -9, 9))


# By their place in the folder of test data.
SCANS = {
    "mouse_arc.npy": mouse_arc,
    "phantom_arc.d": phantom_arc,
    "mouse_msot.hdf5": mouse_msot,
    "hairs_probe.lom": hairs_probe,
    "rotated/three_128.mat": rotated_receiver,
    "rotated/three_32.mat": rotated_receiver,
    "handheld_arc.npy": handheld_arc,
    "rotated/two_256.mat": rotated_receiver,
}


def detail(image, fine=0.1, coarse=0.4):
    return gaussian_filter(image, fine / STEP) - gaussian_filter(image, coarse / STEP)


def likeness_in_detail(scan, image):
    """Correlation of the fine structure with delay-and-sum's, at whichever phase of that fits best."""
    ours, theirs = detail(image).ravel(), detail(scan.delay_and_sum).ravel()
    parts = np.c_[theirs.real, theirs.imag]
    return float(np.linalg.norm(parts @ np.linalg.lstsq(parts, ours, rcond=None)[0]) / np.linalg.norm(ours))


def sharpness(scan, image):
    """Fine structure over coarse, relative to delay-and-sum's: under one is blurrier."""

    def share(values):
        return np.linalg.norm(detail(values, 0.08, 0.2)) / np.linalg.norm(detail(values, 0.4, 1.0))

    return float(share(image) / share(scan.delay_and_sum))


def unexplained(image, reference, fine, coarse):
    """The share of a band of the image's detail that the complex reference, at its best phase and scale, leaves."""
    ours, theirs = detail(image, fine, coarse).ravel(), detail(reference, fine, coarse).ravel()
    parts = np.c_[theirs.real, theirs.imag]
    return float(np.linalg.norm(ours - parts @ np.linalg.lstsq(parts, ours, rcond=None)[0]) / np.linalg.norm(ours))


def levels(scan, image):
    """How far structures of about 1 to 6 mm depart from delay-and-sum's, which round a ring is the linear inverse."""
    return unexplained(image, scan.delay_and_sum, 0.3, 2)


def clutter(scan, image):
    """Fine detail in the quietest quarter of the region over that in the busiest twentieth, in dB over delay-and-sum's.

    A blur would lower both.
    """
    activity = gaussian_filter(detail(scan.best_phase, 0.2, 0.8) ** 2, 0.7 / STEP)
    quiet, busy = activity < np.percentile(activity, 25), activity > np.percentile(activity, 95)
    ours, theirs = (detail(values, 0.05, 0.2) for values in (image, scan.best_phase))
    return float(20 * np.log10(ours[quiet].std() / ours[busy].std() / (theirs[quiet].std() / theirs[busy].std())))


def sparse_error(scan, **settings):
    """From about 64 receivers, the error against delay-and-sum of all of them, as a share of delay-and-sum's own.

    Both images get the same phase. The reference has one for all frequencies, so to undo a drifting one would count as
    an error, even from all the receivers.
    """
    few = scan.thinned(len(scan.traces) // 64)
    # A point sends the derivative of its pulse, which is a quarter turn that the receivers did not make.
    images = few.sampled(few.run(response_phase=few.turn % np.pi - np.pi / 2, **settings)), few.best_phase
    ours, theirs = (unexplained(image, scan.delay_and_sum, 0.08, 2) for image in images)
    return ours / theirs


def signal_over_dose(mouse, radius, **settings):
    """Plant a simulated dye in a measured scan, at doses 40 times apart. Return each reading over the strongest's."""
    grid, time = pat.Grid((200, 200, 1), 0.1e-3), pat.TimeAxis(mouse.traces.shape[1], 1 / mouse.rate)
    arc, place = pat.Receivers.points(mouse.places * 1e-3), (3.5e-3, -5e-3, 0)
    A = pat.PhotoacousticOperator(
        grid, pat.Medium(mouse.speed), arc, time, smoothing=None, impulse_response=mouse.response
    )
    dye = A.forward(1.0 * within(grid, place, radius * 1e-3))
    dye *= mouse.traces[:, 800:1400].std(axis=1).mean() / dye[:, 800:1400].std()
    doses = np.array([0, 0.02, 0.1, 0.4, 0.8])
    dosed = mouse.with_traces(mouse.traces + doses[:, None, None, None] * dye)
    result = dosed.run(size="26mm", spacing="0.1mm", **settings)
    means = result.image[:, 0, within(result.grid, place, radius * 1e-3)].mean(axis=1)
    per_dose = (means[1:] - means[0]) / doses[1:]
    return per_dose / per_dose[-1]


def faint_beside_bright(brightnesses, **settings):
    """Under a simulated probe, return a target's peak beside brighter ones 4 mm away, over its peak alone."""
    grid, time = pat.Grid((80, 1, 80), 0.1e-3, (0, 0, 10e-3)), pat.TimeAxis(560, 25e-9)
    probe, response = pat.Receivers.line(64, 0.3e-3, center=(0, 0, 0)), pat.GaussianResponse(4e6, 0.8)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500), probe, time, impulse_response=response)
    places = (-1e-3, 0, 10e-3), (2.2e-3, 0, 12.4e-3)
    faint, bright = (A.forward(pat.phantoms.gaussian(grid, 0.1e-3, place)) for place in places)
    frames = np.array([faint + times * bright for times in (0, *brightnesses)])
    frames += 0.01 * abs(faint).max() * np.random.default_rng(0).standard_normal(frames.shape)
    view = {"size": "8mm", "center": grid.center, "spacing": "0.1mm"}
    result = pat.reconstruct_scan(pat.Scan(frames, probe, time, 1500), **view, **settings)
    alone, *beside = result.image[:, 0, within(result.grid, places[0], 0.3e-3)].max(axis=1)
    return np.array(beside) / alone


def likeness_to_envelope(scan, image):
    ours, theirs = (gaussian_filter(values, 0.1 / STEP).ravel() for values in (image, abs(scan.delay_and_sum)))
    return float(np.corrcoef(ours, theirs)[0, 1])


def share_of_energy(scan):
    """How much of the whole image's energy lies in the region that holds the sample."""
    image, (x, y) = scan.default.image.squeeze(), axes_of(scan.default)
    left, right, low, high = scan.region
    return float((image[np.ix_((x > left) & (x < right), (y > low) & (y < high))] ** 2).sum() / (image**2).sum())


def hair_contrast(scan, image, depth):
    """The faintest of six hairs in a row, over the rms of the gaps to the rows around it, in decibels."""
    x, z = np.moveaxis(scan.points, -1, 0)
    gaps = (abs(x) < 14) & (abs(abs(z - depth) - 3) < 0.5) & (z < 33)
    faintest = min(abs(image[scan.near((place, depth), 1.0)]).max() for place in HAIRS)
    return float(20 * np.log10(faintest / np.sqrt(np.mean(abs(image[gaps]) ** 2))))


def hair_level(scan, image, depth):
    """A row's median peak over the first row's, in decibels."""

    def peak(z):
        return np.median([abs(image[scan.near((x, z), 1.0)]).max() for x in HAIRS])

    return float(20 * np.log10(peak(depth) / peak(HAIR_DEPTHS[0])))
