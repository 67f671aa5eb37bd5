"""On a real cluster of two worker processes. Each has a working directory of its own, which serves as its own disk."""

import os
import shutil
import signal
import time
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from scipy import sparse
from support import exact, recall, run_python

import knndb
import knndb.dask
from knndb._keys import as_keys
from knndb.dask import ShardError, _loading, _session
from knndb.dask._layout import shard_numbers


@pytest.fixture(scope="module")
def cluster_client(tmp_path_factory):
    class OwnDisk(WorkerPlugin):
        def setup(self, worker):
            os.makedirs(disks / str(worker.name), exist_ok=True)
            os.chdir(disks / str(worker.name))

    disks = tmp_path_factory.mktemp("disks")
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0)
    # Otherwise the cluster gives up on a worker that is down for the second time within 15 seconds.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"})
    with patience, cluster, Client(cluster) as client:
        client.register_plugin(OwnDisk())
        yield client


@pytest.fixture
def client(cluster_client):
    cluster_client.wait_for_workers(2, timeout=300)
    return cluster_client


@pytest.fixture
def own_disk(request):
    return Path("/proc/self/cwd", request.node.name)


@pytest.fixture
def sharded(client, path):
    with knndb.dask.open(client, path, shards=4, dimensions=8) as db:
        yield db


def neighbor_rows(db, k):
    """The keys in order, and a row of neighbours for each."""
    edges = db.graph(k).compute().sort_values("key", kind="stable")
    return edges["key"].to_numpy()[::k], edges["neighbor"].to_numpy().reshape(-1, k)


def assert_holds(db, points):
    assert db.keys().tolist() == list(range(len(points)))
    keys, distances = db.search(points, 1, exact=True)
    assert (keys[:, 0] == np.arange(len(points))).all() and not distances.any()


def test_the_hash_never_changes():
    assert shard_numbers(as_keys([0, 1, 2, 2**64 - 1]), 1000).tolist() == [0, 789, 730, 67]
    assert shard_numbers(as_keys(["", "a", "ü"]), 1000).tolist() == [756, 928, 525]


def test_it_answers_as_one_database_would(client, shop, points, tmp_path):
    with knndb.dask.open(client, tmp_path / "sharded", shards=4, dimensions=8) as db:
        db.add(range(600), points, [item.payload for item in shop.items()])
        assert (db.create_index("price"), db.indexes()) == (True, ["price"])
        for one in (db, shop):
            assert (one.remove([4, 5, 999]), one.remove(filter={"price": 7})) == (2, 12)
            one.add([700, 701], points[[9, 9]])
            one.set_payload(700, b"bytes")
        assert (len(db), db.count({"tags": "odd"}), 4 in db, 6 in db) == (588, shop.count({"tags": "odd"}), False, True)
        assert (db.get(700).payload, db[6].payload, db.get(4)) == (b"bytes", shop[6].payload, None)
        assert sum(figures["items"] for figures in db.stats()) == 588
        for settings in ({}, {"k": 1000}, {"k": 0}, {"filter": {"price": 3}, "k": 20}, {"among": [9, 701, 4]}):
            for queries in (points[9], points[:20], points[:0]):
                np.testing.assert_array_equal(*(one.search(queries, exact=True, **settings) for one in (db, shop)))
        for ours, theirs in zip(*(one.search(points[:3], radius=2, exact=True) for one in (db, shop)), strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert db.neighbors(9)[0].tolist() == shop.search_key(9, 40, exact=True)[0].tolist()
        with pytest.raises(KeyError):
            db.neighbors(4)
    with pytest.raises(knndb.Error, match="closed"):
        len(db)
    assert sum(len(knndb.open(shard)) for shard in (tmp_path / "sharded").glob("shard-*")) == 588


def test_search_and_the_graph_are_true_across_shards(sharded, tmp_path):
    rows = np.random.default_rng(2).normal(size=(4000, 8))
    sharded.add(range(4000), rows)
    sharded.remove(range(3000, 4000))
    truth = exact(rows[:3000], rows[:3000], 11)[0]
    assert recall(sharded.search(rows[:3000], 11)[0], truth) >= 0.99
    keys, neighbors = neighbor_rows(sharded, 10)
    assert keys.tolist() == list(range(3000))
    assert recall(neighbors, truth[:, 1:]) >= 0.99
    sharded.graph(3).to_parquet(tmp_path / "graph")
    written = pd.read_parquet(tmp_path / "graph")
    assert (len(written), list(written.columns)) == (9000, ["key", "neighbor", "distance"])
    with pytest.raises(ValueError, match="neighbors=41"):
        sharded.graph(41)


def test_dask_arrays_go_in_however_they_are_cut(sharded, points, monkeypatch):
    monkeypatch.setattr(_loading, "ROUND_BYTES", 4000)
    vectors, payloads = da.from_array(points, chunks=(70, 3)), pd.DataFrame({"n": range(600)})
    sharded.add(da.arange(600, chunks=110), vectors, dd.from_pandas(payloads, npartitions=4))
    assert_holds(sharded, points)
    assert sharded[345].payload == {"n": 345}
    sharded.add(range(600), vectors + 1, [f"n{i}" for i in range(600)])
    assert_holds(sharded, points + 1)
    assert sharded[599].payload == "n599"


def test_a_folder_of_parquet_files_loads(sharded, points, tmp_path):
    frame = pd.DataFrame({"id": range(600), "embedding": list(points), "price": np.arange(600) % 50, "shop": "north"})
    (tmp_path / "files").mkdir()
    for start in (0, 200, 400, 600):
        frame[start : start + 200].to_parquet(tmp_path / "files" / f"{start}.parquet")
    files = dd.read_parquet(tmp_path / "files")
    sharded.add(files)
    assert_holds(sharded, points)
    assert sharded[51].payload == {"price": 1, "shop": "north"}
    sharded.add(files["id"], files["embedding"], files[["price"]])
    assert sharded[51].payload == {"price": 1}
    wide = pd.DataFrame(points + 1, columns=list("abcdefgh")).assign(row=range(600))
    sharded.add(dd.from_pandas(wide, npartitions=2), key_column="row", vector_columns=list("abcdefgh"))
    assert_holds(sharded, points + 1)


def test_the_payload_columns_of_an_export_are_read_as_such(sharded, points, tmp_path):
    columns = {"payload": ['{"a":1}', None, None], "payload_base64": [None, "/w==", None]}
    pd.DataFrame({"key": range(3), "vector": list(points[:3]), **columns}).to_parquet(tmp_path / "all.parquet")
    sharded.add(dd.read_parquet(tmp_path / "all.parquet"))
    assert [sharded[key].payload for key in range(3)] == [{"a": 1}, b"\xff", None]


def test_bad_input_is_named_and_changes_nothing(sharded, points):
    spoiled = points.copy()
    spoiled[450, 0] = np.nan
    text = dd.from_pandas(pd.DataFrame({"id": [1], "vector": [points[0]]}), npartitions=1)
    for arguments, message in [
        ((range(600), spoiled), "row 450"),
        ((range(600), da.from_array(spoiled, chunks=(200, 8))), "partition 2: row 50"),
        ((range(599), da.from_array(points)), "599 keys and 600 vectors"),
        ((text,), "convert-string"),
        ((text.rename(columns={"id": "name"}),), "key_column"),
        ((points,), "keys and vectors"),
    ]:
        with pytest.raises(ValueError, match=message):
            sharded.add(*arguments)
    with pytest.raises(ValueError, match="row 450"):
        sharded.search(spoiled)
    assert (len(sharded), len(sharded.graph())) == (0, 0)


def test_the_first_add_settles_the_keys_of_every_shard(client, path):
    with knndb.dask.open(client, path, shards=4, metric="jaccard") as db:
        db.add("a", {1, 2})
        with pytest.raises(ValueError, match="text keys"):
            db.add(range(9), [{1}] * 9)
    with knndb.dask.open(client, path) as db:
        db.add(["b", "c"], sparse.csr_array([[0, 1, 1, 1], [1, 0, 0, 1]]))
        assert db.search({1, 2})[0].tolist() == ["a", "b", "c"]
        assert db.neighbors("c")[0].tolist() == ["b", "a"]
        assert neighbor_rows(db, 1)[1].tolist() == [["b"], ["a"], ["b"]]


def test_opening_names_what_is_wrong(client, sharded, path, tmp_path):
    for where, arguments, message in [
        (path, {"shards": 3}, "shards=3 contradicts"),
        (path, {"dimensions": 9}, "dimensions=9 contradicts"),
        (path, {"sync_commits": False}, "no option"),
        (tmp_path / "new", {"dimensions": 2}, "no sharded database"),
        (tmp_path / "new", {"shards": 2000, "dimensions": 2}, "1024"),
        (tmp_path, {"shards": 2, "dimensions": 2}, "already exists"),
    ]:
        with pytest.raises(knndb.Error, match=message):
            knndb.dask.open(client, where, **arguments)
    with knndb.dask.open(client, path, read_only=True) as reader:
        sharded.add(1, np.zeros(8))
        assert len(reader) == 1
        with pytest.raises(PermissionError):
            reader.remove([1])
    knndb.dask.open(client, path).close()
    assert len(sharded) == 1
    sharded.close()
    shutil.rmtree(path / "shard-2-of-4")
    with pytest.raises(ShardError, match=r"shard 2 \(.*shard-2-of-4"):
        knndb.dask.open(client, path, shards=4, dimensions=8)


@pytest.mark.parametrize("is_shared", [True, False])
def test_snapshot_and_restore_cover_every_shard(client, tmp_path, own_disk, points, is_shared):
    folder = tmp_path if is_shared else own_disk
    with knndb.dask.open(client, folder / "db", shards=4, dimensions=8) as db:
        db.snapshot(folder / "backup")
        db.add(range(600), points)
        db.snapshot(folder / "backup")
        with pytest.raises(FileExistsError):
            db.snapshot(folder / "db")
    with knndb.dask.restore(client, folder / "backup", folder / "copy") as copy:
        assert_holds(copy, points)
    with pytest.raises(FileExistsError):
        knndb.dask.restore(client, folder / "backup", folder / "copy")
    assert [len(names) for names in client.run(os.listdir, folder / "copy").values()] == [5 if is_shared else 3] * 2


def test_a_restore_that_fails_makes_no_database_and_can_be_repeated(client, sharded, points, tmp_path):
    sharded.add(range(600), points)
    sharded.snapshot(tmp_path / "backup")
    file = tmp_path / "backup" / "shard-1-of-4.snapshot"
    whole = file.read_bytes()
    file.write_bytes(whole[:-9])
    with pytest.raises(knndb.DamagedError, match="shard-1-of-4"):
        knndb.dask.restore(client, tmp_path / "backup", tmp_path / "copy")
    with pytest.raises(FileExistsError, match="manifest"):
        knndb.dask.open(client, tmp_path / "copy", shards=4, dimensions=8)
    file.write_bytes(whole)
    with knndb.dask.restore(client, tmp_path / "backup", tmp_path / "copy") as copy:
        assert len(copy) == 600


def kill_a_worker_after(client, class_name, method):
    """One worker dies by SIGKILL when that method next returns there. Gives a test of whether it has."""

    def arm():
        owner = getattr(knndb, class_name)
        original = getattr(owner, method)

        def fatal(*arguments, **keywords):
            original(*arguments, **keywords)
            os.kill(os.getpid(), signal.SIGKILL)

        setattr(owner, method, fatal)

    victim = min(client.nthreads())
    client.run(arm, workers=[victim])
    return lambda: victim not in client.nthreads()


@pytest.mark.parametrize(("is_shared", "method"), [(True, "commit"), (False, "_add")])
def test_a_worker_killed_during_add_costs_nothing(client, path, own_disk, points, is_shared, method):
    with knndb.dask.open(client, path if is_shared else own_disk, shards=4, dimensions=8) as db:
        db.add(range(200), points[:200])
        has_died = kill_a_worker_after(client, "Transaction", method)
        for _ in range(2):
            db.add(range(200, 600), da.from_array(points[200:], chunks=(100, 8)) if is_shared else points[200:])
            assert has_died()
            assert_holds(db, points)
        assert db.check() == (600, [])


def test_a_worker_killed_during_graph_costs_nothing(client, sharded, points):
    sharded.add(range(600), points)
    has_died = kill_a_worker_after(client, "View", "search")
    for _ in range(2):
        keys, neighbors = neighbor_rows(sharded, 10)
        assert has_died()
        assert keys.tolist() == list(range(600))
        assert recall(neighbors, exact(points, points, 11)[0][:, 1:]) >= 0.99
    assert sharded.check() == (600, [])


def test_what_is_lost_with_a_worker_is_an_error_that_names_the_shard(client, own_disk, points, monkeypatch):
    monkeypatch.setattr(_session, "_RETURN_SECONDS", 0)
    with knndb.dask.open(client, own_disk, shards=2, dimensions=8) as db:
        db.add(range(600), points)
        graph, victim = db.graph(5), min(client.nthreads())
        process, disk = client.run(lambda: (os.getpid(), os.getcwd()), workers=[victim])[victim]
        (shard,) = Path(disk, own_disk.name).glob("shard-*")
        shutil.rmtree(shard)
        os.kill(process, signal.SIGKILL)
        while victim in client.nthreads():
            time.sleep(0.05)
        for call in (lambda: db.search(points[0]), db.count, db.graph):
            with pytest.raises(ShardError, match=shard.name):
                call()
        with pytest.raises(ShardError, match="shard-"):
            graph.compute()


def test_without_a_cluster_it_starts_one_that_stays_on_this_machine(path):
    script = """
        import sys, psutil

        def watch(event, arguments):
            if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
                hosts.add(arguments[1][0])

        hosts = set()
        sys.addaudithook(watch)
        import knndb.dask
        with knndb.dask.open(None, sys.argv[1], shards=2, dimensions=1) as db:
            db.add([1, 2, 3], [[1], [2], [4]])
            for process in psutil.Process().children(recursive=True):
                hosts |= {socket.laddr.ip for socket in process.net_connections()}
            print(sorted(db.graph(1).compute().neighbor), hosts, end=" ")
        print(db.client.status)
    """
    assert run_python(script, path) == "[1, 2, 2] {'127.0.0.1'} closed"
