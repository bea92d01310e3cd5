"""MPI's processes as a Team: their threads, their meshes, and how they end on an error."""

import functools
import os
import sys
import time
import traceback
from collections import Counter
from typing import Any
from weakref import WeakKeyDictionary

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from geofem_core import InputError, Mesh, MeshProvider, MeshSpace
from geofem_core.extend import Sharing, Team

from .parts import Part, part_of
from .sharing import sharing_of

_PATIENCE = 3.0  # The seconds that a failed process waits for the others to fail too.


class World(Team):
    def __init__(self) -> None:
        self.comm, self._alarms = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        self._sharings: WeakKeyDictionary[MeshSpace, Sharing] = WeakKeyDictionary()
        if self.size > 1:
            self._share_cores()
            sys.excepthook = self._end_with_traceback

    def gather(self, value: Any) -> list[Any]:
        if self.apart:
            self.refuse("using a distributed mesh or Function inside a form or a boundary value")
        return self.comm.allgather(value)

    def distribute(self, provider: MeshProvider) -> Mesh:
        return part_of(provider, self, self.comm)

    def sharing(self, space: MeshSpace) -> Sharing:
        if space not in self._sharings:
            assert isinstance(space.mesh, Part)
            self._sharings[space] = sharing_of(space, space.mesh, self.comm)
        return self._sharings[space]

    def fail(self, message: str, status: int) -> bool:
        """Of those that fail, the lowest rank speaks. The rest may wait in vain, so are aborted."""
        alarms = [self._alarms.isend(None, rank) for rank in range(self.rank + 1, self.size)]
        everyone, deadline = self._alarms.Ibarrier(), time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            if everyone.Test():
                for rank in range(self.rank):
                    self._alarms.recv(source=rank)
                MPI.Request.waitall(alarms)
                return self.rank == 0
            time.sleep(0.01)
        if self._alarms.iprobe():
            time.sleep(10 * _PATIENCE)
        print(f"{message} (on rank {self.rank})", file=sys.stderr, flush=True)
        time.sleep(0.2)  # The launcher drops what it has not passed on.
        self.comm.Abort(status)
        return False

    def _end_with_traceback(self, kind: Any, error: BaseException, trace: Any) -> None:
        text = "".join(traceback.format_exception(error)).rstrip()
        if self.fail(text, 2 if isinstance(error, InputError) else 1):
            print(text, file=sys.stderr)

    def _share_cores(self) -> None:
        """Each core counts once among the processes of this machine that may run on it."""
        cores = (
            os.sched_getaffinity(0)
            if hasattr(os, "sched_getaffinity")
            else range(os.cpu_count() or 1)
        )
        neighbours = self.comm.Split_type(MPI.COMM_TYPE_SHARED).allgather(list(cores))
        users = Counter(core for allowed in neighbours for core in allowed)
        threads = max(1, int(sum(1 / users[core] for core in cores) + 1e-9))
        for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(variable, str(threads))
        threadpool_limits(threads)


world = functools.cache(World)
