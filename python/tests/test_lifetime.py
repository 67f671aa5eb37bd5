import errno
import os
import pickle
import threading

import pytest

import knndb


def test_closing_frees_the_lock_whatever_is_left_open(shop, path, points):
    view, items, tx = shop.view(), shop.items(), shop.transaction()
    tx.remove([1])
    with pytest.raises(knndb.InUseError, match=str(os.getpid())):
        knndb.open(path, wait=0.05)
    shop.close()
    shop.close()
    with knndb.open(path) as again:
        assert len(again) == 600
    for call in (shop.stats, shop.view, view.count, tx.commit, lambda: next(items), lambda: shop.search(points)):
        with pytest.raises(knndb.Error, match="closed"):
            call()
    assert repr(shop).endswith("closed>")


def test_closing_waits_for_the_calls_of_other_threads(shop, path, points):
    def search_until_closed():
        try:
            while True:
                shop.search(points)
                has_begun.set()
        except knndb.Error as error:
            errors.append(str(error))

    has_begun, errors = threading.Event(), []
    thread = threading.Thread(target=search_until_closed)
    thread.start()
    has_begun.wait()
    shop.close()
    knndb.open(path).close()
    thread.join()
    assert errors == ["the database is closed"]


def test_a_callback_may_close_its_own_database(shop, path, points):
    shop.add(range(600, 1200), points + 1, progress=lambda step: shop.close())
    assert len(knndb.open(path)) == 1200


def test_a_dropped_handle_frees_the_lock(path):
    knndb.open(path, dimensions=1).add(1, [1])
    assert repr(knndb.open(path)) == f"<knndb.Database {str(path)!r}: 1 items, 1 x f32, l2, integer keys>"


def test_a_read_only_handle_follows_the_writer_and_pickles(shop, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    pickled = pickle.dumps(knndb.open(path.name, read_only=True))
    monkeypatch.chdir("/")
    with pickle.loads(pickled) as reader:
        shop.remove([1])
        assert len(reader) == 599
        with pytest.raises(PermissionError, match="read-only"):
            reader.remove([2])
    with pytest.raises(TypeError, match="read_only=True"):
        pickle.dumps(shop)


def test_opening_names_what_is_wrong(shop, path, tmp_path):
    shop.close()
    (tmp_path / "full").mkdir()
    (tmp_path / "full" / "notes").touch()
    cases = [
        (FileNotFoundError, "give dimensions", tmp_path / "new", {}),
        (FileNotFoundError, "no database", tmp_path / "new", {"dimensions": 2, "read_only": True}),
        (FileExistsError, "already exists", tmp_path / "full", {"dimensions": 2}),
        (ValueError, "dimensions=9 contradicts", path, {"dimensions": 9}),
        (ValueError, "metric='cosine' contradicts", path, {"metric": "cosine"}),
        (ValueError, "expected a metric", tmp_path / "new", {"dimensions": 2, "metric": "near"}),
        (ValueError, "from 1 to 65536", tmp_path / "new", {"dimensions": 10**30}),
        (ValueError, "threads", path, {"threads": 0}),
        (TypeError, "path", None, {}),
    ]
    for kind, message, where, arguments in cases:
        with pytest.raises(kind, match=message) as caught:
            knndb.open(where, **arguments)
        assert isinstance(caught.value, knndb.Error)
        assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert not (tmp_path / "new").exists()
    assert len(knndb.open(path, dimensions=8)) == 600


def test_snapshot_restore_compaction_and_stats(shop, tmp_path):
    shop.remove(range(100))
    before = shop.stats()
    shop.compact()
    assert (before["items"], before["stopped"]) == (500, None)
    assert shop.stats()["reclaimable_bytes"] < before["reclaimable_bytes"]
    shop.snapshot(tmp_path / "backup")
    with knndb.restore(tmp_path / "backup", tmp_path / "copy") as copy:
        assert (copy.graph()[1] != shop.graph()[1]).nnz == 0
        copy.remove([100])
    with pytest.raises(FileExistsError):
        knndb.restore(tmp_path / "backup", tmp_path / "copy")
    assert len(knndb.restore(tmp_path / "backup", tmp_path / "copy", overwrite=True)) == 500
    with pytest.raises(FileNotFoundError) as caught:
        knndb.restore(tmp_path / "absent", tmp_path / "other")
    assert caught.value.errno == errno.ENOENT


def test_damage_is_reported_and_the_rest_saved(shop, path, points, tmp_path):
    shop.close()
    assert knndb.check(path) == (600, [])
    (file,) = path.glob("vectors.*")
    file.write_bytes(file.read_bytes().replace(points[7].tobytes(), bytes(32)))
    report = knndb.check(path)
    assert not report and not report.ok and report.problems[0].file == file
    with knndb.open(path) as db, pytest.raises(knndb.DamagedError, match=file.name):
        db.get(7)
    assert knndb.salvage(path, tmp_path / "saved").items == 599
