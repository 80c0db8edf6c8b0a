"""What asv tracks."""

from dataclasses import replace

import numpy as np

import patops as pat
from benchmarks import accuracy, calibration, cases, engines, reading, studies
from patops.maps.reception import reception_matrix
from patops.model.receivers import nodes_of
from tests.scans import reference_error

SCANS = {
    "stepping 2D": cases.ring,
    "stepping 3D": cases.volume,
    "stencil 2D": lambda: cases.real_tissue(2),
    "stencil 3D": lambda: cases.real_tissue(3),
    "hybrid 2D": cases.distant_ring,
    "planar 3D": cases.raster,
    "ring 2D": cases.slice_scan,
    "green 2D": lambda: cases.ring(uniform=True),
    "green 3D": cases.far_bowl,
}


class Operator:
    params = (list(SCANS), [1, 2])
    param_names = ("scan", "threads")
    timeout = 600

    def setup(self, scan: str, threads: int) -> None:
        self.case = SCANS[scan]()
        self.operator, self.image = self._built(scan, threads), self.case.image()
        self.data = np.random.default_rng(0).standard_normal(self.operator.output_shape, np.float32)
        # Loads the compiled kernels, so that a single pass times only the work.
        line = replace(cases.scan(16, 2, 9, uniform=True), receivers=pat.Receivers.line(4, 1e-4, center=(0, -1e-3)))
        if self.operator.engine == "ring":
            line = replace(line, receivers=pat.Receivers.ring(4, 2e-3))
        small = line.operator(engine=self.operator.engine)
        small.backward(small.forward(np.ones((16, 16))))

    def time_forward(self, *_: object) -> None:
        self.operator.forward(self.image)

    def time_transpose(self, *_: object) -> None:
        self.operator.backward(self.data)

    def time_set_up(self, scan: str, threads: int) -> None:
        self._built(scan, threads)

    def _built(self, scan: str, threads: int) -> pat.PhotoacousticOperator:
        return self.case.operator(engine=scan.split()[0], threads=threads)

    def peakmem_forward(self, *_: object) -> None:
        self.operator.forward(self.image)


class Assembly:
    params = (["dipole nodes", "the paper's sinc", "discs"],)
    param_names = ("receivers",)

    def setup(self, receivers: str) -> None:
        case = cases.discs() if receivers == "discs" else cases.paper_dipoles()
        nodes = nodes_of(case.receivers, case.grid)[0]
        reading = (nodes, "pressure") if receivers == "discs" else (nodes.separately(), "dipole")
        self.arguments = (case.grid, *reading, 0.005 if receivers == "the paper's sinc" else None)

    def time_csr(self, _: str) -> None:
        reception_matrix(*self.arguments)


class Reconstruction:
    params = ([2, 3], ["stepping", "green"], [1, 2])
    param_names = ("ndim", "engine", "threads")
    timeout = 600

    def setup(self, ndim: int, engine: str, threads: int) -> None:
        case = cases.scan(*{2: (212, 2, 1000), 3: (44, 3, 240)}[ndim], uniform=engine == "green")
        self.operator = case.operator(engine=engine, threads=threads)
        self.data = self.operator.forward(case.image())
        self.operator.backward(self.data)

    def time_ten_iterations(self, *_: object) -> None:
        pat.reconstruct(self.operator, self.data, iterations=10)


class Batch:
    params = ([20, 200],)
    param_names = ("frames",)
    timeout = 600

    def track_seconds(self, frames: int) -> float:
        return studies.run_batch(frames)[0]

    track_seconds.unit = "seconds"

    def peakmem_study(self, frames: int) -> None:
        studies.run_batch(frames)


class SpeedMaps:
    timeout = 600

    def track_map_seconds(self, scan: str) -> float:
        return calibration.map_seconds(scan)

    def track_rays_over_green(self, ndim: int) -> float:
        return calibration.rays_over_green(ndim)

    def track_gradient_over_forward(self, ndim: int) -> float:
        return calibration.gradient_over_forward(ndim)

    def track_gradient_memory_for_four_times_the_steps(self) -> float:
        return calibration.gradient_memory_growth()

    track_map_seconds.params, track_map_seconds.unit = (["body", "mouse"],), "seconds"
    track_rays_over_green.params = track_gradient_over_forward.params = ([2, 3],)


class Engines:
    timeout = 900

    def track_gain_of_sixteen_frames(self, transposed: bool) -> float:
        return engines.frames_gain(transposed)

    def track_command_seconds_an_image(self, frames: int) -> float:
        return engines.command_seconds(frames)[1]

    def track_planar_over_green(self) -> float:
        return engines.planar_against_green()[0]

    def track_stencil_against_stepping(self) -> float:
        return engines.stencil_against_stepping(2)[1]

    def track_nanoseconds_a_pair_in_a_large_volume(self) -> float:
        return float(engines.nanoseconds_a_pair().mean())

    def track_cost_of_hidden_fftw(self) -> float:
        return engines.hidden_over_direct()

    track_gain_of_sixteen_frames.params, track_command_seconds_an_image.params = ([False, True],), ([1, 64],)


class Tables:
    params = ([2, 20],)
    param_names = ("megabytes",)

    def track_time_over_numpys(self, megabytes: int) -> float:
        return reading.table_costs(megabytes)[1]

    def track_memory_over_size(self, megabytes: int) -> float:
        return reading.table_costs(megabytes)[2]


def track_reference_error(name: str) -> float:
    return reference_error(name, engine="stepping")


def track_gaussian_error(engine: str, ndim: int) -> float:
    return accuracy.gaussian_error(engine, ndim)


track_reference_error.params, track_reference_error.param_names = [list(accuracy.REFERENCES)], ["case"]
track_gaussian_error.params, track_gaussian_error.param_names = [list(accuracy.ENGINES), [2, 3]], ["engine", "ndim"]
track_reference_error.unit = track_gaussian_error.unit = "relative error"
