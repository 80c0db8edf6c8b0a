import numpy as np
import pytest

import patops as pat

VOLUME = pat.Grid((8, 8, 8), 0.1)


def nodes_of(receivers, evenly=False):
    return receivers._apertures.nodes(
        VOLUME if receivers.positions.shape[1] == 3 else pat.Grid((8, 8), 0.1), evenly=evenly
    )


def test_a_ring_starts_on_x_turns_anticlockwise_and_faces_inwards():
    ring = pat.Receivers.ring(4, 2.0)
    np.testing.assert_allclose(ring.positions, [(2, 0), (0, 2), (-2, 0), (0, -2)], atol=1e-12)
    np.testing.assert_allclose(ring.normals, -ring.positions / 2, atol=1e-12)


def test_the_usual_arrays_lie_where_they_say():
    np.testing.assert_allclose(pat.Receivers.line(3, 2.0).positions, [(-2, 0), (0, 0), (2, 0)])
    np.testing.assert_allclose(pat.Receivers.arc(3, 1.0, np.pi).positions, [(0, -1), (1, 0), (0, 1)], atol=1e-12)
    np.testing.assert_allclose(
        pat.Receivers.plane((2, 2), 2.0).positions, [(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)]
    )
    bowl = pat.Receivers.hemisphere(500, 2.0)
    np.testing.assert_allclose(np.linalg.norm(bowl.positions, axis=1), 2)
    np.testing.assert_allclose(bowl.positions.mean(axis=0), (0, 0, -1), atol=0.01)


def test_even_nodes_carry_the_papers_weights():
    nodes = nodes_of(pat.Receivers.segments([(0, 0)], (0, 1), 3.0, nodes=4))
    np.testing.assert_allclose(nodes.positions[:, 0], [-1.5, -0.5, 0.5, 1.5])
    np.testing.assert_allclose(nodes.weights, [0.5, 1, 1, 0.5])


@pytest.mark.parametrize(("nodes", "evenly"), [(None, False), (None, True), (31, False)])
def test_apertures_have_their_area_and_second_moment(nodes, evenly):
    normal = np.array([1, 2, 2]) / 3
    disc = pat.Receivers.discs([(0, 0, 0)], normal, 0.5, nodes)
    rectangle = pat.Receivers.rectangles([(0, 0, 0)], normal, 1.0, 0.6, nodes)
    for receivers, area, moment in ((disc, np.pi / 4, 0.125), (rectangle, 0.6, 1.36 / 12)):
        found = nodes_of(receivers, evenly)
        assert found.channel_weights == pytest.approx([area])
        assert found.shares @ np.sum(found.positions**2, axis=1) == pytest.approx(moment, rel=0.01)
        np.testing.assert_allclose(found.positions @ normal, 0, atol=1e-12)


def test_a_mesh_splits_by_label_and_faces_by_winding():
    square = [(0, 0, 0), (2, 0, 0), (2, 3, 0), (0, 3, 0)]
    whole = nodes_of(pat.Receivers.from_mesh(square, [(0, 1, 2), (0, 2, 3)]))
    np.testing.assert_allclose(whole.weights, [2, 1, 2, 1])
    halves = pat.Receivers.from_mesh(square, [(0, 1, 2), (0, 3, 2)], labels=[7, 4])
    np.testing.assert_allclose(halves.positions, [(2 / 3, 2, 0), (4 / 3, 1, 0)])
    np.testing.assert_allclose(halves.normals, [(0, 0, -1), (0, 0, 1)])


def test_apodization_scales_each_node():
    listed = nodes_of(pat.Receivers.line(2, 5.0, 2.0, nodes=3, apodization=[0, 1, 4]))
    np.testing.assert_allclose(listed.shares, [0, 0.5, 1] * 2)
    profile = nodes_of(pat.Receivers.line(1, 5.0, 2.0, apodization=lambda u: 1 - u**2))
    assert profile.shares.sum() == pytest.approx(2 / 3)
