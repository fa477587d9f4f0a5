"""A result makes its tables when they are read. Nobody can tell, but by the clock."""

import copy
import dataclasses
import gc
import pickle
import weakref

import pytest
from networks import published

import rpd
from rpd.solver.path import Path
from rpd.solver.program import Program


def run(**settings):
    return rpd.predispatch(published("case30"), paper=True, **settings)


def watched(monkeypatch, owner, method, made):
    """Weak references to what each call makes."""
    original, references = getattr(owner, method), []

    def call(self, *given):
        returned = original(self, *given)
        references.append(weakref.ref(made(self, returned)))
        return returned

    monkeypatch.setattr(owner, method, call)
    return references


def any_alive(references):
    gc.collect()
    assert references
    return any(it() for it in references)


def test_an_unread_result_copies_pickles_and_saves_as_one_made_at_once(monkeypatch, tmp_path):
    unread = [run() for _ in range(4)]
    assert "buses" not in vars(unread[0])
    monkeypatch.setattr("rpd.results.assemble._SMALL", 0)
    whole = run()
    assert "buses" in vars(whole)
    unread[0].save(tmp_path)
    assert rpd.Result.load(tmp_path) == whole
    assert pickle.loads(pickle.dumps(unread[1])) == copy.copy(unread[2]) == unread[3] == whole


def test_a_table_is_made_once_and_an_unknown_name_is_refused():
    result = run()
    assert result.buses is result.buses
    with pytest.raises(AttributeError, match="busses"):
        _ = result.busses


def test_changing_a_table_changes_no_finding():
    result = run()
    result.branches["loading_pct"] = 500.0
    assert result.findings == run().findings


def test_an_unread_result_keeps_no_solver_and_a_read_one_no_model(monkeypatch):
    solvers = watched(monkeypatch, Path, "__init__", lambda path, _: path)
    models = watched(monkeypatch, Program, "finish", lambda _, nlp: nlp)
    result = run()
    assert not any_alive(solvers)
    assert any_alive(models)
    dataclasses.asdict(result)
    assert not any_alive(models)


def test_a_large_model_is_not_kept(monkeypatch):
    monkeypatch.setattr("rpd.results.assemble._SMALL", 0)
    models = watched(monkeypatch, Program, "finish", lambda _, nlp: nlp)
    result = run()
    assert not any_alive(models)
    assert len(result.buses) == 30
