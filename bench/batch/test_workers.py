import shutil

import distributed
import numpy as np

import msso_fast as mf
from msso_fast.batch.runner import local_cluster


def test_two_workers_beside_one(bench, tmp_path):
    head = mf.simulate.head((64, 64), 16)
    for i in range(100):
        np.savez(
            tmp_path / f"subject{i}.npz", b1=np.roll(head.b1, i % 5, axis=1), mask=head.mask, b0=head.b0, fov=head.fov
        )
    jobs = {
        "command": "spokes",
        "inputs": str(tmp_path / "*.npz"),
        "output": tmp_path / "out",
        "options": {"spokes": 5},
    }

    def batch(client):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        assert {row["status"] for row in mf.run_batch(jobs, client)} == {"done"}

    with (
        local_cluster(1) as small,
        local_cluster(2) as large,
        distributed.Client(small) as one,
        distributed.Client(large) as two,
    ):
        for client in (one, two):
            client.run(lambda: mf.solve([[1]], [1], 1) and None)  # imports, which a long batch does not notice
        ours, others = bench.race(lambda: batch(two), 1 if bench.quick else 4, one=lambda: batch(one))
    bench.speed_up("100 designs (5 spokes, 16 channels) on two workers", ours, "one worker", others["one"], 1.7)
