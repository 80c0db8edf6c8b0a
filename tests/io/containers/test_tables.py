import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from patops.io.containers.tables.table import read_table
from patops.io.readers.positions import read_positions
from patops.settings.scan import read_scan


@given(
    values=arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e6, 1e6)),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (", ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Mesure du bébé, 3 mai", "# 1,2,3"]),
    quote=st.sampled_from(["", '"']),
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path_factory, values, marks, encoding, newline, title, quote):
    rows = [marks[0].join(f"{quote}{x:.17e}{quote}".replace(".", marks[1]) for x in row) for row in values]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(newline.join([title, *rows, ""]).encode(encoding))
    np.testing.assert_array_equal(read_table(path).values, values)


@given(st.binary(max_size=60) | st.text('01,.;"\n\t-e x', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_value_error(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(content)
    try:
        table = read_table(path)
    except ValueError:
        return
    assert table.values.size


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("1,2,3\n4,x,6\n7,8,9", "line 2.*'x'"),
        ("1,2,3\n4,5,6\n7,8", "line 3"),
        ("1,2,3\n4,,6\n7,8,9", "line 2"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9", "line 1.*DIV"),
        ("1,2,n/a\n4,5,n/a\n7,8,n/a", "line 1.*n/a"),
        ("1;2;3\n#NV;5;6\n7;8;9", "line 2.*NV"),
        ("1,234\t900\n2,345\t800", "--decimal"),
        ("1,5;2.5\n3,5;4,5", "one mark"),
    ],
)
def test_a_faulty_or_ambiguous_table_says_where(tmp_path, text, named):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=named):
        read_table(tmp_path / "t.csv")


def test_the_decimal_setting_settles_it(tmp_path):
    (tmp_path / "t.tsv").write_text("1,234\t900\n2,345\t800")
    assert [read_table(tmp_path / "t.tsv", mark).values[0, 0] for mark in ("comma", "point")] == [1.234, 1234]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0.001,0.002\n0.003,-0.004\n0.005,0.006\n0.007,0.008", None),
        ("1,2\n3,-4\n5,6\n7,8", "mm"),
        ("id;Y [mm];X (cm)\n1;2;0,1\n2;-4;0,3\n3;6;0,5\n4;8;0,7", None),
        ("name,x_mm,y_mm\na,1,2\nb,3,-4\nc,5,6\nd,7,8", None),
        ("x_mm,y_mm,remarks\n1,2,\n3,-4,new\n5,6,ok\n7,8,ok", None),
        ("1,3,5,7\n2,-4,6,8", "mm"),
    ],
)
def test_positions_follow_their_headings_and_unit(tmp_path, text, unit):
    (tmp_path / "p.csv").write_text(text)
    np.testing.assert_allclose(
        read_positions(tmp_path / "p.csv", unit, None)[0] * 1e3, [(1, 2), (3, -4), (5, 6), (7, 8)]
    )


def test_an_unheaded_column_that_may_be_an_index_is_not_guessed(tmp_path):
    (tmp_path / "p.csv").write_text("1,5,2\n2,6,3\n3,7,1\n4,7,2")
    with pytest.raises(ValueError, match="head them"):
        read_positions(tmp_path / "p.csv", "mm", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scan_file_reads_in_any_encoding_and_finds_files_beside_it(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(
        '[image]\r\nspacing = "75 µm"\r\n[medium]\r\nsound-speed = "carte é.npy"'.encode(encoding)
    )
    settings = read_scan(tmp_path / "s.toml")
    assert (settings.spacing, settings.sound_speed) == (75e-6, tmp_path / "carte é.npy")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("spacing = 0.1mm", "quotes"),
        ("spaceing = 1e-4", "did you mean spacing"),
        ('spacing = "3 MHz"', "spacing.*not a length"),
        ("[imagery]\nspacing = 1", "no section"),
        ("format_version = 2", "upgrade"),
        ("pitch = 1e-4\nring_radius = 0.04", "contradict"),
    ],
)
def test_a_faulty_scan_file_says_why(tmp_path, text, named):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=f"s.toml.*{named}"):
        read_scan(tmp_path / "s.toml")
