"""The choice of device, sharding, float32, and the compile cache."""

import os
import subprocess
import sys
import types

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtest
from jaxtest.runtime import batching, devices

RATES = {"fpr": 0.005, "fnr": 0.2}
LIMITS = ["prevalence", "lower", "upper"]
HAS_GPU = devices.find().platform == "gpu"


def answers(**options):
    """From each kind of work that devices share, as one flat array."""
    counts = jaxtest.simulate(series=150, days=40, faults=True)
    axes = {"prevalence": np.linspace(0.01, 0.3, 700), "bias": [0, 0.5, 1], **RATES}
    positives = np.arange(600) % 90
    found = [
        jaxtest.fit(counts, by="series", smooth=smooth, borrow=smooth, **RATES, **options).estimates[LIMITS]
        for smooth in (True, False)
    ]
    found.append(jaxtest.grid(positives, 500, **axes, **options))
    best = jaxtest.grid(positives, 500, **axes, summed=True, profile="prevalence", **options)
    return np.concatenate([np.ravel(part) for part in (*found, best, best.prevalence)])


def test_three_devices_agree_with_one(tmp_path):
    script = f"""
import jax, numpy, test_devices
from jaxtest.runtime.compiling import Compiled

call, spread = Compiled.__call__, set()
def watched(*arguments, **static):
    result = call(*arguments, **static)
    if arguments[0].__name__ not in ('_first', '_update'):  # the shared terms are solved on one device
        spread.update(len(leaf.addressable_shards) for leaf in jax.tree.leaves(result))
    return result
Compiled.__call__ = watched
numpy.save({str(tmp_path / "found")!r}, test_devices.answers(device="cpu"))
assert spread == {{3}}, spread
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), answers(device="cpu"), rtol=1e-9, atol=1e-13)


@pytest.mark.gpu
@pytest.mark.skipif(not HAS_GPU, reason="there is no GPU")
def test_a_gpu_agrees_with_the_cpu():
    np.testing.assert_allclose(answers(device="gpu"), answers(device="cpu"), rtol=1e-6, atol=1e-10)


@pytest.mark.skipif(HAS_GPU, reason="there is a GPU")
def test_the_device_is_printed_and_an_absent_one_is_named(run):
    line = "correct --positives 5 --tests 100 --fpr 0 --fnr 0"
    assert "Device: cpu" in run(line)[2]
    status, _, message = run(f"{line} --device gpu")
    assert (status, "no GPU" in message, "cuda12" in message) == (2, True, True)


def test_a_device_that_fails_to_start_is_told_of(monkeypatch, request):
    cpus, failures = (
        jax.local_devices(backend="cpu"),
        [RuntimeError("Unable to initialize 'cuda': old driver")],
    )

    def local_devices(backend=None):
        if failures or backend != "cpu":
            raise failures.pop() if failures else RuntimeError("Unknown backend")
        return cpus

    monkeypatch.setattr(jax, "local_devices", local_devices)
    devices._trouble_at_start.cache_clear()
    request.addfinalizer(devices._trouble_at_start.cache_clear)
    placed = devices.on_device(lambda device: devices.current().platform)
    assert placed(device="cpu") == "cpu"
    with pytest.warns(jaxtest.InputWarning, match="old driver"):
        assert placed(device="auto") == "cpu"
    with pytest.raises(jaxtest.InputError, match=r"no GPU.*old driver"):
        placed(device="gpu")


def gpu_with(gigabytes):
    """The CPU, planned for as if it were a card with this memory."""
    card = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes * 1e9})
    return devices.Hardware((card,), "gpu")


def test_chunks_follow_the_memory_of_a_gpu(monkeypatch):
    widths = {}
    for gigabytes, series in ((1, 30_000), (16, 30_000), (16, 50)):
        monkeypatch.setattr(devices, "current", lambda gigabytes=gigabytes: gpu_with(gigabytes))
        groups = batching.plan(np.full(series, 365))
        assert sum(len(members) for members, _ in groups) == series
        widths[gigabytes, series] = groups[0][1][0]
    assert widths == {(1, 30_000): 128, (16, 30_000): 2048, (16, 50): 64}


def test_small_jobs_on_a_gpu_share_one_shape():
    assert len({gpu_with(16).room_for(count, 200_000, on_cpu=256) for count in (1, 3, 40, 200)}) == 1


@pytest.mark.parametrize("device", ["cpu", pytest.param("gpu", marks=pytest.mark.gpu)])
def test_float32_is_close_within_its_range_and_refused_beyond(device):
    if device == "gpu" and not HAS_GPU:
        pytest.skip("there is no GPU")
    parts = [jaxtest.simulate(series=9, days=60, tests=tests) for tests in (30, 3e3, 3e5)]
    counts = pd.concat(parts, keys=range(3), names=["size", None])
    options = {"by": ["size", "series"], "device": device, **RATES}
    double, single = (jaxtest.fit(counts, **options, precision=kind) for kind in devices.PRECISIONS)
    error = (single.estimates[LIMITS] - double.estimates[LIMITS]).abs().max(axis=1)
    assert (single.series.status == "converged").all()
    assert 1e-8 < (error / (double.estimates.upper - double.estimates.lower)).max() < 0.02
    with pytest.raises(jaxtest.InputError, match="float32 is good for 1,000,000"):
        jaxtest.fit(counts.assign(tests=counts.tests * 10), **options, precision="float32")
    assert not jax.enable_x64.value


@pytest.mark.parametrize(("mode", "kept"), [(None, True), (0o777, False)])
def test_the_command_keeps_compiled_code_only_in_private(tmp_path, mode, kept):
    folder = tmp_path / "jaxtest"
    if mode:
        folder.mkdir()
        folder.chmod(mode)
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    line = "-m jaxtest correct --positives 5 --tests 100 --fpr 0 --fnr 0 --interval likelihood-ratio"
    subprocess.run([sys.executable, *line.split()], env=environment, check=True, capture_output=True)
    assert (any(folder.iterdir()), folder.stat().st_mode & 0o777) == (kept, mode or 0o700)
