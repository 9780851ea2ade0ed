"""Dask's own commands, forked from a process that has imported Dask. That saves each of them a second or two.

Nothing here may import simcore, since some tests need a process that cannot.
"""

import gc
import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["distributed.cli.dask_scheduler", "distributed.cli.dask_worker", "dask.array", "numcodecs", "pytest", "xarray"]
)


class DaskCommand(_CONTEXT.Process):
    """`dask ARGUMENTS`, with those methods of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, log, variables):
        super().__init__()
        self.arguments, self.log, self.variables = arguments, log, variables
        self.start()

    def run(self):
        import dask.cli

        gc.freeze()
        os.chdir(self.log.parent)
        log = os.open(self.log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.dup2(log, 1)
        os.dup2(log, 2)
        os.environ.clear()
        os.environ.update(self.variables)
        dask.config.refresh()
        sys.path[:0] = self.variables["PYTHONPATH"].split(os.pathsep)
        sys.argv = ["dask", *self.arguments]
        dask.cli.run_cli()

    def poll(self):
        return self.exitcode

    def wait(self):
        self.join()

    def send_signal(self, number):
        os.kill(self.pid, number)
