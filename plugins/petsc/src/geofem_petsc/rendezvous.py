"""Finding out which processes have the same face or node, with none seeing all of them."""

from typing import Any

import numpy as np

from geofem_core.extend import Indices, unique_rows


def meet(keys: Indices, payloads: Indices, comm: Any) -> tuple[Indices, Indices, Indices]:
    """Each distinct row of `keys` goes to the process that its first entry picks, which answers.

    Returns for each row how many processes have it, the lowest of them, and that one's payload.
    """
    hosts = keys[:, 0] % comm.size
    rows = np.column_stack([keys, np.full(len(keys), comm.rank), payloads]).astype(np.int64)
    asked = comm.alltoall([rows[hosts == host] for host in range(comm.size)])
    rows = np.concatenate(asked)
    _, first, same, counts = np.unique(
        unique_rows(rows[:, :-2])[1], return_index=True, return_inverse=True, return_counts=True
    )
    answers = np.column_stack([counts, rows[first, -2:]])[same]
    replies = comm.alltoall(np.split(answers, np.cumsum([len(part) for part in asked])[:-1]))
    result = np.empty((len(keys), 3), np.int64)
    result[np.argsort(hosts, kind="stable")] = np.concatenate(replies)
    return result[:, 0], result[:, 1], result[:, 2]
