"""Kills, signals, forks, and the other programs that open the same directory."""

import json
import re
import subprocess

import numpy as np
import pytest
from support import KNNDB_BIN, ROOT, run_python, start_python

import knndb


def test_a_kill_loses_no_add_that_returned(path):
    writer = """
        import sys, knndb, numpy as np
        db = knndb.open(sys.argv[1], dimensions=4)
        while True:
            first = len(db)
            db.add([f"{key:06}" for key in range(first, first + 10)], np.random.rand(10, 4))
            print(first + 10, flush=True)
    """
    for adds in (1, 7, 30, 3):
        with start_python(writer, path) as process:
            lines = [process.stdout.readline() for _ in range(adds)]
            process.kill()
            acknowledged = int([*lines, *process.stdout][-1])
        with knndb.open(path, read_only=True) as db:
            assert len(db) in (acknowledged, acknowledged + 10)
            assert list(db) == [f"{key:06}" for key in range(len(db))]
        assert knndb.check(path).ok


# Each call would take minutes, or for ever. A thread that runs only if the GIL is free sends the signal.
@pytest.mark.parametrize(
    "call",
    [
        "db.add(np.arange(10_000, 410_000), many)",
        "db.search(many, 1000, exact=True)",
        "knndb.open(sys.argv[1], wait=1e9)",
        "ThreadPoolExecutor().submit(db.transaction).result(), db.remove([1])",
    ],
)
def test_ctrl_c_stops_a_long_call_with_nothing_changed(path, call):
    script = f"""
        import os, signal, sys, threading, knndb, numpy as np
        from concurrent.futures import ThreadPoolExecutor
        signal.signal(signal.SIGINT, signal.default_int_handler)
        many = np.random.default_rng(1).random((400_000, 64), np.float32)
        with knndb.open(sys.argv[1], dimensions=64, threads=1) as db:
            db.add(range(1000), many[:1000])
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                {call}
            except KeyboardInterrupt:
                print("stopped with", len(db), "and removed", db.remove([2]))
    """
    assert run_python(script, path) == "stopped with 1000 and removed 1"
    assert knndb.check(path) == (999, [])


def test_a_forked_child_reads_or_raises_and_the_parent_keeps_its_lock(shop, path):
    shop.close()
    script = """
        import os, sys, threading, knndb, numpy as np
        db, is_done = knndb.open(sys.argv[1]), threading.Event()
        queries = db.vectors(range(50))

        def keep_busy():
            while not is_done.is_set():
                db.add([1000], np.random.rand(1, 8))
                db.search(queries)

        def in_child():
            assert db.search(queries, 1)[0][:, 0].tolist() == list(range(50))
            for write in (lambda: db.remove([1]), db.compact, lambda: knndb.open(sys.argv[1])):
                try:
                    write()
                    return 1
                except knndb.Error:
                    pass
            db.close()
            return 0

        thread = threading.Thread(target=keep_busy)
        thread.start()
        codes = set()
        for turn in range(20):
            tx = db.transaction() if turn % 5 == 0 else None
            if (child := os.fork()) == 0:
                try:
                    os._exit(in_child())
                finally:
                    os._exit(2)
            codes.add(os.waitpid(child, 0)[1])
            tx = None
        is_done.set()
        thread.join()
        print(codes, db.remove([1]))
    """
    assert run_python(script, path) == "{0} 1"
    assert knndb.check(path) == (600, [])


def test_a_read_only_handle_goes_to_spawned_workers(shop, path):
    script = """
        import multiprocessing, sys, knndb
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.map(len, [knndb.open(sys.argv[1], read_only=True)]))
    """
    assert run_python(script, path) == "[600]"


def test_numpy_is_all_that_the_package_imports(path):
    script = """
        import sys
        before = set(sys.modules)
        import knndb
        knndb.open(sys.argv[1], dimensions=1).add(["a"], [[1]], [{"b": 1}])
        print(sorted({name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))
    """
    assert run_python(script, path) == "['knndb', 'numpy']"


def test_the_readme_example_runs(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert run_python(example, cwd=tmp_path).splitlines()[-1] == "999"


def command_line(*arguments):
    done = subprocess.run([KNNDB_BIN, *map(str, arguments), "--json"], check=True, capture_output=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_the_command_line_opens_what_python_wrote(path):
    with knndb.open(path, dimensions=2) as db:
        db.add(["a", "b"], [[0, 0], [3, 4]], [{"price": 9.5}, None])
    assert command_line("get", path, "a") == [{"key": "a", "vector": [0, 0], "payload": {"price": 9.5}}]
    assert command_line("count", path, "--filter", '{"price": 9.5}') == [{"count": 1}]


def test_python_opens_what_the_command_line_wrote(path, tmp_path):
    (tmp_path / "items.csv").write_text("id,x,y,colour\n7,0.5,0,red\n8,3.5,4,blue\n")
    command_line("import", path, tmp_path / "items.csv", "--index", "colour")
    with knndb.open(path) as db:
        assert (db[8].payload, db.indexes()) == ({"colour": "blue"}, ["colour"])
        np.testing.assert_array_equal(db.neighbors(7), [[8], [5]])
