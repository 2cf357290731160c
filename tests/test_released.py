"""A program written against a release keeps working. released.json lists what those offered."""

import copy
import inspect

import pytest
from interface import SECTIONS, current_interface, read_record, unrecorded

import qpcorrect as qc

RECORD = read_record()


@pytest.fixture(scope="module")
def interface():
    return current_interface()


def with_changed_defaults(name, parameters):
    changes = {c["was"]: c["now"] for c in RECORD["changed defaults"] if c["name"] == name}
    return [changes.get(parameter, parameter) for parameter in parameters]


def name_of(parameter):
    return parameter.removeprefix("*, ").partition("=")[0]


def test_the_record_lacks_nothing(interface):
    missing = list(unrecorded(RECORD, interface))
    assert missing == [], "run `python tests/interface.py` to record what is new"


def test_every_public_name_is_recorded():
    assert set(qc.__all__) <= RECORD["members"].keys() | RECORD["parameters"].keys()


@pytest.mark.parametrize("section", SECTIONS)
def test_a_gap_in_the_record_is_found(interface, section):
    record = copy.deepcopy(RECORD)
    name, _ = record[section].popitem()
    assert (section, name, None) in list(unrecorded(record, interface))


@pytest.mark.parametrize("section", ["members", "flags", "solvers"])
def test_nothing_is_gone(interface, section):
    for name, entries in RECORD[section].items():
        assert set(entries) <= set(interface[section][name]), name


def test_parameters_keep_their_places_and_defaults(interface):
    for name, recorded in RECORD["parameters"].items():
        before = with_changed_defaults(name, recorded)
        now = interface["parameters"][name]
        if name in RECORD["forwarded keywords"]:
            of_a_case = {name_of(parameter) for parameter in RECORD["parameters"]["record"]}
            own = {name_of(parameter) for parameter in now}
            before = [p for p in before if name_of(p) not in of_a_case - own]
        positional = [parameter for parameter in before if not parameter.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert set(before) <= set(now), name


@pytest.mark.parametrize("name", RECORD["forwarded keywords"])
def test_forwarded_keywords_reach_the_case(name, monkeypatch):
    class Reached(Exception):
        pass

    def case_source(case, keywords):
        raise Reached(*keywords)

    monkeypatch.setattr("qpcorrect.comparison.cases.source.CaseSource", case_source)
    function = getattr(qc, name)
    recorded = {name_of(parameter) for parameter in RECORD["parameters"][name]}
    own = set(inspect.signature(function).parameters)
    forwarded = {keyword for keyword in recorded - own if not keyword.startswith("**")}
    assert {"nx", "max_rank", "samples"} <= forwarded
    for keyword in forwarded:
        with pytest.raises(Reached, match=keyword):
            function("landau", **{keyword: 1})


def test_columns_keep_their_places(interface):
    for name, columns in RECORD["columns"].items():
        assert interface["columns"][name][: len(columns)] == columns, name


def test_every_changed_default_has_its_reason_and_applies():
    for change in RECORD["changed defaults"]:
        assert change["reason"]
        assert change["was"] in RECORD["parameters"][change["name"]]


def test_the_wrappers_keep_their_default_libraries():
    assert {"cvxpy:clarabel", "qpsolvers:piqp"} <= set(qc.available_solvers())
