from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import knndb


def test_a_transaction_commits_at_its_end(shop, points):
    with shop.transaction() as tx:
        assert tx.remove([4, 5, 999]) == 2
        tx.add([600], points[:1])
        tx.set_payload(600, {"price": 0})
        assert (tx.get(4), tx.get(600).payload, 4 in shop) == (None, {"price": 0}, True)
        assert tx.remove(filter={"price": 1}) == 12
    assert (len(shop), 4 in shop, shop.count({"price": 0})) == (587, False, 13)
    with pytest.raises(knndb.Error, match="ended"):
        tx.remove([6])


def test_a_transaction_is_undone_by_an_exception_a_rollback_or_being_dropped(shop):
    with pytest.raises(ZeroDivisionError), shop.transaction() as tx:
        tx.remove(range(600))
        raise ZeroDivisionError
    with shop.transaction() as tx:
        tx.remove(range(600))
        tx.rollback()
    shop.transaction().remove(range(600))
    assert shop.remove(0) == 1
    assert len(shop) == 599


def test_a_thread_that_would_wait_for_itself_gets_an_error(shop):
    with shop.transaction():
        for call in (lambda: shop.remove([1]), shop.compact, shop.flush, shop.transaction):
            with pytest.raises(knndb.Error, match="own transaction"):
                call()


def test_remove_never_guesses_what_is_meant(shop):
    for arguments in ({}, {"keys": [1], "filter": {}}):
        with pytest.raises(ValueError, match="either"):
            shop.remove(**arguments)
    shop.add([], [])
    assert (shop.remove([]), len(shop)) == (0, 600)


@pytest.mark.parametrize("key", [int, str])
def test_threads_write_and_read_at_once_from_the_first_add(path, key):
    def work(number):
        db.add([key(number)], [[number, 0]])
        return db.search([number, 0], 1)[0][0]

    with knndb.open(path, dimensions=2) as db, ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(60))) == [key(number) for number in range(60)]
        assert len(db) == 60


def test_the_first_add_settles_the_kind_of_key(path):
    with knndb.open(path, dimensions=2, metric="l1", neighbors=7) as db:
        db.create_index("a")
    with knndb.open(path) as db:
        with db.transaction() as tx:
            tx.create_index("b")
            assert (tx.remove(["x"]), tx.get("x")) == (0, None)
            tx.add(["x"], [[1, 2]])
        with pytest.raises(knndb.InUseError):
            knndb.open(path)
        db.remove(["x"])
        with pytest.raises(ValueError, match="text keys"):
            db.add([1], [[1, 2]])
    with knndb.open(path) as db:
        assert (db.schema[:5], db.indexes()) == ((2, "l1", "f32", "text", 7), ["a", "b"])
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]


def test_a_failed_first_add_settles_nothing_and_a_named_kind_stands(path, tmp_path):
    with knndb.open(path, dimensions=1) as db:
        with pytest.raises(ValueError, match="finite"):
            db.add(["x"], [[np.nan]])
        db.add([1], [[1]])
        assert list(db) == [1]
    with knndb.open(tmp_path / "named", dimensions=1, key_kind=int) as db, pytest.raises(ValueError, match="integer"):
        db.add(["x"], [[1]])


def test_settling_never_replaces_what_another_holds_or_has_put_there(path, tmp_path):
    with knndb.open(path, dimensions=1) as db:
        with knndb.open(path, read_only=True), pytest.raises(knndb.InUseError, match="key_kind"):
            db.add(["x"], [[1]])
        path.rename(tmp_path / "moved")
        with knndb.open(path, dimensions=1) as other:
            other.add(5, [5])
        with pytest.raises(knndb.Error, match="moved"):
            db.add(["x"], [[1]])
    assert list(knndb.open(path)) == [5]


def test_progress_is_reported_and_can_cancel(shop, points, capsys):
    seen = []
    shop.add(range(600, 1200), points + 1, progress=seen.append)
    assert {step.task for step in seen} == {"commit"}
    assert seen[0].done == 0 < seen[-1].done == seen[-1].total

    def give_up(step):
        if step.done:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        shop.add(range(2000, 2600), points + 2, progress=give_up)
    assert len(shop) == 1200
    shop.compact(progress=True)
    assert capsys.readouterr().err.endswith("compaction 100%\n")
