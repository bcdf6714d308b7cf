"""Tiles and simulations on a local Dask cluster, over loopback."""

import os
import signal

import pytest
import shapely
from builders import analysed, cone, lattice, mapped_site
from distributed import Client, LocalCluster

import sitemap
from sitemap import parallel

pytestmark = pytest.mark.filterwarnings("ignore:Sending large graph")


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=100,
    ) as local:
        yield local


@pytest.fixture
def site(tmp_path):
    xy = lattice(step=50)
    water = shapely.box(0, 0, 600, 400).difference(shapely.box(298, -1, 302, 250))
    return mapped_site(
        tmp_path, xy, cone(xy), '[surface]\ncell_size = 0.6\ndistance = "water"', water
    )


def test_the_same_result_when_a_worker_is_killed_mid_run(cluster, site):
    with Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killed = []

        def progress(stage, done):
            if stage == "Kriging" and done > 0.12 and not killed:
                killed.append(victim)
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        remote = sitemap.run(site, scheduler=cluster.scheduler_address, progress=progress)
        assert killed and victim not in client.run(os.getpid).values()
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 12
    local = analysed(site)
    assert remote.summary["areas"] == local.summary["areas"]
    assert remote.footprints.geometry.geom_equals_exact(local.footprints.geometry, 0).all()


def test_a_scheduler_that_does_not_answer(cluster, site, monkeypatch):
    address = cluster.scheduler_address
    cluster.close()
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 1)
    with pytest.raises(sitemap.InputError, match="No Dask scheduler answers"):
        sitemap.run(site, scheduler=address)
