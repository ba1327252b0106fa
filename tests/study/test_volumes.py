import socket
import subprocess
import threading
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest
import tifffile
from helpers import exact, finish, interrupt, record, snapshot, start

import ctrecon

LINE = "reconstruct scan.npy --slices all --sweeps 150"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def stack(folder):
    return np.stack([tifffile.imread(path) for path in sorted(Path(folder, "slices").glob("*.tif"))])


def wait_for(pattern):
    deadline = time.monotonic() + 200
    while not list(Path().glob(pattern)):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    """Sinograms of 100 slices, and their images from one thread."""
    base = ctrecon.load_scan("grains", size=64, views=30, rays=64, integrals="exact").sinogram[:, None]
    sinograms = base * np.linspace(0.7, 1.3, 100)[:, None] + 0.3 * np.random.default_rng(0).standard_normal(
        (30, 100, 64)
    )
    ctrecon.reconstruct_volume(sinograms, folder := tmp_path_factory.mktemp("volume"), sweeps=150, threads=1)
    return sinograms, stack(folder)


@pytest.fixture
def expected(volume, here):
    np.save("scan.npy", volume[0])
    return volume[1]


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


@pytest.mark.parametrize("options", [{}, {"geometry": "fan"}, {"prior": "sparse"}, {"model": "line"}], ids=str)
def test_interleaved_slices_equal_slices_solved_alone(here, monkeypatch, options):
    options = {"size": 28, "noise": 0.02, "sweeps": 6, "prior": "tv", **options}
    monkeypatch.setattr("ctrecon.reconstruction.outer._GROWTH", np.inf)  # a group slows down as one
    together = ctrecon.reconstruct_volume("shepp-logan-3d", "together", **options)
    monkeypatch.setattr("ctrecon.reconstruction.volume.stacking._FEWEST_INTERLEAVED", 99)
    ctrecon.reconstruct_volume("shepp-logan-3d", "alone", **options)
    assert together.record["settings"]["interleaved"]
    np.testing.assert_allclose(stack("together"), stack("alone"), atol=1e-4)


def test_a_volume_is_scored_as_a_whole_and_cut_three_ways(cli):
    cli("simulate shepp-logan-3d --size 24 --noise 0.01 -o scan.npz")
    assert "not cone beam" in cli("reconstruct scan.npz --slices 4:20 --method fbp -o out").out
    saved, truth = record("out"), np.load("scan.npz")["truth"][4:20]
    assert saved["runs"][0]["mse"] == pytest.approx(np.mean((stack("out") - truth) ** 2))
    assert min(path.name for path in Path("out/slices").iterdir()) == "00004.tif"
    cuts = ctrecon.load_results("out").images
    for label, cut in {
        "slice 12": stack("out")[8],
        "row 12": stack("out")[:, 12],
        "column 12": stack("out")[:, :, 12],
    }.items():
        np.testing.assert_array_equal(cuts[label], cut)


def test_the_report_does_not_grow_with_the_slices(cli, volume):
    for count in (300, 900):
        np.save(f"{count}.npy", np.repeat(volume[0][:, :1, ::4], count, axis=1))
        cli(f"reconstruct {count}.npy --slices all --sweeps 1 -o {count}")
    assert Path("900/report.html").stat().st_size < 1.1 * Path("300/report.html").stat().st_size


def test_a_tilted_axis_is_followed_and_a_dead_row_survived(here):
    centers = np.linspace(38, 42, 20)
    sinograms = np.stack(
        [exact(ctrecon.ParallelBeam(size=64, angles=np.arange(60) * 3, rays=80, center=c)) for c in centers], axis=1
    )
    sinograms[:, 3] = np.nan
    problem = ctrecon.reconstruct_volume(sinograms, "out").record["problem"]
    assert (problem["tilt"], problem["left_out"]) == (pytest.approx(4 / 19, abs=0.01), 4800)
    assert np.abs(stack("out")[0] - stack("out")[-1]).mean() < 0.01
    assert np.abs(stack("out")[3] - stack("out")[2]).mean() < 0.05
    ctrecon.reconstruct_volume(sinograms, "apart", prior="tv")
    assert not stack("apart")[3].any()


def test_threads_make_no_difference(cli, expected):
    cli(f"{LINE} --threads 2 -o out")
    np.testing.assert_array_equal(stack("out"), expected)


@pytest.mark.parametrize("end", [subprocess.Popen.kill, interrupt])
def test_resume_finishes_a_killed_run_and_skips_what_is_done(cli, expected, end):
    child = start(f"{LINE} --threads 1 -o out")
    wait_for("out/slices/00016.tif")
    end(child)
    assert finish(child)[0] != 0
    assert not record("out")["complete"]
    assert len(stack("out")) < 100
    times = {path: path.stat().st_mtime_ns for path in Path("out/slices").glob("*.tif")}
    assert "are done, and skipped" in cli(f"{LINE} --resume -o out").out
    np.testing.assert_array_equal(stack("out"), expected)
    assert record("out")["complete"]
    assert len(list(Path("out/slices").iterdir())) == 100
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_resume_refuses_other_settings_and_other_input(cli, volume):
    np.save("scan.npy", volume[0][:, :3])
    cli(f"{LINE} -o out")
    before = snapshot("out")
    assert "--strength was None and is 2" in cli(f"{LINE} --strength 2 --resume -o out", status=2).err
    np.save("scan.npy", volume[0][:, 1:4])
    assert "the input differs" in cli(f"{LINE} --resume -o out", status=2).err
    assert snapshot("out") == before


def test_dask_gives_the_same_although_a_worker_is_killed(cli, expected, cluster):
    victim = cluster.workers[0].pid
    killer = threading.Thread(target=lambda: (wait_for("out/slices/*.tif"), psutil.Process(victim).kill()))
    killer.start()
    cli(f"{LINE} --scheduler {cluster.scheduler_address} -o out")
    killer.join()
    assert cluster.workers[0].pid != victim
    np.testing.assert_array_equal(stack("out"), expected)


def test_trials_are_the_same_on_a_cluster(cluster):
    options = {
        "size": 16,
        "steps": 300,
        "trials": 2,
        "rules": {"skm": "skm", "own": lambda state: state.step % state.count},
    }
    here, there = (ctrecon.compare(scheduler=address, **options).runs for address in (None, cluster.scheduler_address))
    assert [run["mse"] for run in here] == [run["mse"] for run in there]


def test_an_interrupt_stops_the_workers_too(here, cluster):
    child = start(f"reconstruct --size 12 --rule uniform --seconds 200 --scheduler {cluster.scheduler_address} -o out")
    with distributed.Client(cluster) as client:

        def busy():
            return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

        next(text for text in child.stdout if text.startswith("solving"))
        time.sleep(1)
        assert busy()
        interrupt(child)
        assert finish(child)[0] == 130
        assert any(time.sleep(0.2) or not busy() for _ in range(300))


def test_a_local_cluster_is_started_on_request(cli):
    status, printed = finish(start("compare --size 12 --steps 50 --trials 1 --threads 1 --scheduler local -o out"))
    assert (status, len(record("out")["runs"])) == (0, 5), printed
    assert "Traceback" not in printed


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr("ctrecon.support.workers._CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in cli(f"compare --scheduler {address}", status=2).err


def test_a_local_cluster_finishes_when_memory_is_short(cli, monkeypatch):
    monkeypatch.setattr("ctrecon.support.limits.free_memory", lambda: 2e8)  # less than two workers' own
    monkeypatch.setattr("ctrecon.support.workers._WORKER_SECONDS", 5)
    cli("compare --size 12 --steps 50 --trials 1 --threads 2 --scheduler local --no-report -o out")
    assert len(record("out")["runs"]) == 5


def test_a_cluster_whose_workers_are_all_paused_is_named(cli, monkeypatch):
    monkeypatch.setattr("ctrecon.support.workers._WORKER_SECONDS", 2)
    pausing = {"distributed.worker.memory.terminate": False, "distributed.worker.memory.pause": 0.01}
    with dask.config.set(pausing), distributed.LocalCluster(n_workers=1, memory_limit=1e9, **LOOPBACK) as short:
        time.sleep(1)
        line = f"compare --size 12 --steps 50 --trials 1 --scheduler {short.scheduler_address}"
        assert "paused every worker" in cli(line, status=1).err
