"""A cluster for tests that are not about clusters."""

from distributed import Client


def local_client():
    """One worker inside this process, which saves the seconds that starting another takes."""
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(processes=False, n_workers=1, threads_per_worker=1, set_as_default=False, **loopback)
