import warnings

import pytest
from samples import TINY_RUN

import qpcorrect as qc

CLEAN = """name = "Strahl ü"
k = 0.3
nx = 16
t_end = 30
beams = [{ density = 0.9, drift = 0, thermal = 1 }, { density = 0.1, drift = 4.5, thermal = 0.5 }]
"""
MEANT = qc.Case(name="Strahl ü", k=0.3, nx=16, t_end=30, beams=[(0.9, 0, 1), (0.1, 4.5, 0.5)])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_case_files_as_they_are_saved(tmp_path, encoding, newline):
    text = CLEAN.replace("nx", "Nx").replace("t_end", "t-end").replace("thermal", "Thermal")
    (tmp_path / "case.toml").write_text(text, encoding, newline=newline)
    with warnings.catch_warnings(action="error"):
        assert qc.load_case(tmp_path / "case.toml") == MEANT


def test_a_comment_in_a_code_page_does_not_garble_the_rest(tmp_path):
    (tmp_path / "case.toml").write_bytes("# geändert\n".encode("cp1252") + CLEAN.encode())
    assert qc.load_case(tmp_path / "case.toml") == MEANT


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Пучок"), ("cp1253", "δέσμη"), ("cp932", "電子ビーム")]
)
def test_a_code_page_that_cannot_be_told_is_warned_of(tmp_path, encoding, name):
    (tmp_path / "case.toml").write_text(CLEAN.replace("Strahl ü", name), encoding)
    with pytest.warns(UserWarning, match="case.toml is not UTF-8.*save it as UTF-8"):
        assert qc.load_case(tmp_path / "case.toml", name=MEANT.name) == MEANT


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.3", "0,3", "line 2.*decimal comma"),
        ("4.5", "4,5", "line 5.*decimal comma"),
        ("t_end", "tend", "Did you mean 't_end'"),
        ("drift = 0", "drfit = 0", "Did you mean 'drift'"),
        ("16", "-4", "nx must be"),
        ("16", "16.5", "nx must be"),
        ("16", "16\nNX = 8", "'nx' is given twice"),
        ("thermal = 1", "thermal = 0", "thermal of beam 1"),
        ("30", "nan", "t_end must be a finite"),
        ("30", '"long"', "t_end must be a number"),
        ("k = 0.3", "alpha = -1.5", "alpha = -1.5 makes f0 negative"),
        (CLEAN, "#" * 1_000_001, "the limit"),
    ],
    ids=lambda text: text[:12],
)
def test_wrong_case_files_name_the_cause(tmp_path, old, new, words):
    (tmp_path / "case.toml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(qc.InputError, match=f"case.toml.*{words}"):
        qc.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"case": "two-steam"}, "Did you mean 'two-stream'"),
        ({"correction": "mmc-pps"}, "Did you mean 'mmc-pp-s'"),
        ({"correction": "none", "solver": "dapq"}, "Did you mean 'daqp'"),
        ({"maxrank": 3}, "Did you mean 'max_rank'"),
        ({"dim": 4}, "dim must be"),
        ({"dim": 3, "nx": 4096}, "GB of memory"),
        ({"nx": 10**400}, "nx must be"),
        ({"snapshots": [99]}, "outside the run"),
        ({"beams": [(1, 500, 1)]}, "misses the beams"),
        ({"floor": 1}, "floor"),
        ({"initial": qc.LowRank([1] * 5, 1, [1] * 5), "nx": 6}, "initial must have shape"),
    ],
)
def test_wrong_keywords_name_the_cause_and_write_nothing(tmp_path, keywords, words):
    with pytest.raises(qc.InputError, match=words):
        qc.simulate(**{"case": "landau", "out": tmp_path / "out"} | keywords)
    assert not (tmp_path / "out").exists()


def test_a_blow_up_stops_at_once():
    with pytest.raises(qc.BlowUpError, match="Lower cfl") as caught:
        qc.simulate("strong-landau", correction="none", cfl=5, nx=64, nv=32)
    assert len(caught.value.run.history) < 100


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"case": "landau"}, []),
        ({"case": "landau", "v_max": 3}, ["does not fit in v_max = 3: 0.27%"]),
        (
            {"case": "strong-landau", "max_rank": 3, "correction": "pp-kl"},
            ["total energy", "rank is stuck", "moved the mass"],
        ),
    ],
)
def test_each_doubt_is_warned_of_once(keywords, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qc.simulate(t_end=10, **TINY_RUN | keywords)
    assert len(caught) == len(expected)
    for warning, words in zip(caught, expected, strict=True):
        assert words in str(warning.message)
        assert warning.filename == __file__


def test_plots_name_what_they_need():
    run = qc.simulate("landau", t_end=0, **TINY_RUN)
    for plot in qc.plot_f, qc.plot_diagnostics:
        with pytest.raises(qc.InputError, match="needs a Run"):
            plot(run.state)
    with pytest.raises(qc.InputError, match="Did you mean 'min_f'"):
        qc.plot_diagnostics(run, "minf")


def test_a_case_file_in_an_unknown_encoding_is_named_as_such(tmp_path):
    (tmp_path / "a.toml").write_bytes('name = "表"\nk = 0.5\n'.encode("cp932"))
    with warnings.catch_warnings(action="ignore"), pytest.raises(qc.InputError, match="UTF-8"):
        qc.load_case(tmp_path / "a.toml")
