import numpy as np
import pytest

from sparsebayes.inference.drivers import sampling
from sparsebayes.inference.drivers.sampling import Chains, Schedule, sample


def count(state, n_steps):
    values = state + np.arange(n_steps)
    return state + n_steps, {"small": values, "large": np.repeat(values[:, None], 10, axis=1)}


def test_means_use_every_draw_while_stored_draws_stay_in_budget(monkeypatch):
    monkeypatch.setattr(sampling, "STORED_VALUES", 3000)
    chains = sample(Chains((0, 5000)), count, 7, Schedule(num_samples=1000))
    assert chains.mean("large").tolist() == [2999.5] * 10
    assert chains.draws("small").shape == (2, 1000)
    assert chains.draws("large")[1, :, 0].tolist() == list(range(5000, 6000, 8))
    assert np.array_equal(chains.joint_draws()["small"], chains.joint_draws()["large"][..., 0])


def test_an_interrupted_run_keeps_its_draws_and_continues():
    def interrupted_at(limit):
        def advance(state, n_steps):
            if state >= limit:
                raise KeyboardInterrupt
            return count(state, n_steps)

        return sample(Chains((0, -1000)), advance, 7, Schedule(num_samples=100))

    stopped = interrupted_at(30)
    assert (stopped.interrupted, stopped.n_draws) == (True, 35)
    finished = sample(stopped, count, 7, Schedule(num_samples=100))
    assert not finished.interrupted
    assert finished.draws("small").tolist() == [list(range(100)), list(range(-1000, -900))]
    with pytest.raises(KeyboardInterrupt):
        interrupted_at(0)
