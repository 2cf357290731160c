import inspect

import pytest
from samples import corner, dented

import qpcorrect as qc
from qpcorrect.comparison.cases.hashing import describe
from qpcorrect.vlasov.settings import RunSettings


@pytest.mark.parametrize(
    ("call", "typo", "meant"),
    [
        (lambda **k: qc.simulate("landau", **k), "max_rnak", "max_rank"),
        (lambda **k: qc.correct(dented(), **k), "flor", "floor"),
        (lambda **k: qc.solve(corner(), **k), "timelimit", "time_limit"),
        (lambda **k: qc.compare(corner(), **k), "repeat", "repeats"),
        (lambda **k: qc.sweep("landau", **k), "job", "jobs"),
        (lambda **k: qc.Integrator("landau", **k), "clf", "cfl"),
        (lambda **k: qc.QP([[1]], [1], **k), "ofset", "offset"),
        (qc.Corrector, "safegard", "safeguard"),
        (qc.Case, "alfa", "alpha"),
    ],
)
def test_a_misspelt_keyword_gets_the_nearest_name(call, typo, meant):
    with pytest.raises(qc.InputError, match=f"'{typo}'. Did you mean '{meant}'"):
        call(**{typo: 1})


def test_a_signature_lists_the_declared_keywords():
    parameters = inspect.signature(qc.simulate).parameters
    assert parameters["max_rank"].default == 20
    assert parameters["nx"].default is None


@pytest.mark.parametrize(
    ("command", "listed", "absent"),
    [
        ("compare", "--nx", "--solver "),
        ("sweep", "--max-rank", "--repeats"),
        ("resume", "--solver", "--nx"),
    ],
)
def test_help_lists_what_a_command_takes(cli, command, listed, absent):
    output = cli(command, "--help")[1]
    assert listed in output
    assert absent not in output


def test_default_settings_name_a_recording_as_in_the_first_release():
    assert describe(RunSettings()) == (
        "RunSettings(correction='mmc-pp-s', max_rank=20, rank_tol=1e-06, spare_rank=None, cfl=0.4, "
        "floor=1e-09, tol=1e-10, safeguard=True, solver='active-set', strategy=None, "
        "fallback=None, time_limit=None, max_iter=None, options=None, checkpoint_every=None, "
        "snapshots=())"
    )
    assert describe(qc.Case()) == (
        "Case(name='custom', dim=1, nx=None, nv=None, v_max=6.0, k=0.5, alpha=0.01, nu=0.0, "
        "t_end=60.0, beams=(Beam(density=1.0, drift=0.0, thermal=1.0),), initial=None)"
    )
