"""Every rank can make every rank's data from a seed, so it knows what it should receive."""

import gc
import tracemalloc

import numpy as np
from numpy.testing import assert_array_equal

import weft
from jobs import on_ranks

RECORD = np.dtype([("id", ">u2"), ("position", "f4", 3), ("tag", "S3")])
ITEMS = [("u1", ()), ("f8", ()), ("c8", (2, 3)), ("M8[s]", ()), (RECORD, ())]


def noise(rng, length, dtype, item_shape):
    size = length * np.dtype(dtype).itemsize * int(np.prod(item_shape))
    return rng.integers(0, 256, size, np.uint8).view(dtype).reshape(length, *item_shape)


def assert_joined(got, parts):
    assert got.dtype == parts[0].dtype
    assert got.shape == (sum(map(len, parts)), *parts[0].shape[1:])
    assert got.tobytes() == b"".join(part.tobytes() for part in parts)


@on_ranks(1, 4)
def test_collectives():
    with weft.join() as comm:
        for seed, (dtype, item_shape) in enumerate(ITEMS * 3):
            rng = np.random.default_rng(seed)
            most = [2, 20, 20_000][seed % 3]
            check_equal_blocks(comm, rng, most, dtype, item_shape)
            check_unequal_blocks(comm, rng, most, dtype, item_shape)
        check_reductions(comm)
        check_division(comm)


def check_equal_blocks(comm, rng, most, dtype, item_shape):
    block = rng.integers(most)
    sent = [noise(rng, block * comm.size, dtype, item_shape) for _ in range(comm.size)]
    mine = sent[comm.rank]
    want = [array[comm.rank * block:][:block] for array in sent]
    assert_joined(comm.alltoall(mine), want)
    assert_joined(comm.alltoall(mine.repeat(2, axis=0)[::2]), want)
    assert_joined(comm.alltoall(np.asfortranarray(mine)), want)
    in_place = comm.zeros(mine.shape, dtype)
    assert not any(in_place.tobytes())
    in_place[:] = mine
    assert comm.alltoall(in_place, out=in_place) is in_place
    assert_joined(in_place, want)

    assert_joined(comm.allgather(mine), [array[None] for array in sent])
    assert_joined(comm.bcast(mine.copy(), comm.size - 1), sent[-1:])


def check_unequal_blocks(comm, rng, most, dtype, item_shape):
    counts = rng.integers(most, size=(comm.size, comm.size))
    blocks = [[noise(rng, count, dtype, item_shape) for count in row] for row in counts]
    send = np.concatenate(blocks[comm.rank], dtype=dtype)
    sending, receiving = counts[comm.rank], counts[:, comm.rank]
    want = [row[comm.rank] for row in blocks]
    assert_joined(comm.alltoallv(send, sending, receiving), want)

    got, got_counts = comm.exchange(send, sending.tolist())
    assert_joined(got, want)
    assert_array_equal(got_counts, receiving)
    assert got.flags.owndata

    got, got_counts = comm.allgatherv(send)
    assert_joined(got, sum(blocks, []))
    assert_array_equal(got_counts, counts.sum(axis=1))

    out = np.zeros((most * comm.size, *item_shape), dtype)
    backwards = np.arange(comm.size)[::-1] * most
    comm.alltoallv(send, sending, receiving, send_offsets=sending.cumsum() - sending,
                   recv_offsets=backwards, out=out)
    for offset, block in zip(backwards, want):
        gap = np.zeros((most - len(block), *item_shape), dtype)
        assert_joined(out[offset:offset + most], [block, gap])


def check_reductions(comm):
    for dtype in "i4", "i8", "u4", "u8", "f4", "f8":
        everyone = np.random.default_rng(1).integers(1, 9, (comm.size, 2, 5)).astype(dtype)
        for op in "sum", "prod", "min", "max":
            got = comm.allreduce(everyone[comm.rank], op)
            assert got.dtype == dtype
            assert_array_equal(got, getattr(everyone, op)(axis=0))
    assert comm.allreduce(-comm.rank, "min") == 1 - comm.size
    assert comm.allreduce(0.5) == comm.size / 2


def check_division(comm):
    for count in 0, 3, 4, 11:
        rows = np.arange(count)
        mine = rows[comm.share(count)]
        assert_array_equal(mine, np.array_split(rows, comm.size)[comm.rank])
        offsets = comm.offsets(len(mine))
        assert_array_equal(rows[offsets[comm.rank]:offsets[comm.rank + 1]], mine)
        assert offsets[-1] == count

    part = comm.split(comm.rank % 2 if comm.rank < 3 else None, key=-comm.rank)
    assert (part is None) == (comm.rank == 3)
    if part:
        with part:
            want = [rank for rank in (2, 1, 0) if rank < comm.size and rank % 2 == comm.rank % 2]
            assert part.allgather(comm.rank).tolist() == want
    comm.barrier()


def mapped_bytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[0]) * 4096


@on_ranks(2)
def test_memory():
    size = 1 << 20
    with weft.join() as comm:
        send, out = np.ones(size), np.empty(size)
        matrix = weft.XCSR(4, np.array([size], np.int32), np.zeros(size, np.int32), None, send)
        tracemalloc.start()
        comm.alltoall(send, out=out)
        comm.alltoallv(send, [size // 2] * 2, [size // 2] * 2, out=out)
        kept = weft.transpose(comm, matrix, partition=[0, 1, 4]).values[5:]
        assert tracemalloc.get_traced_memory()[1] < size // 4, "an array was copied"
        tracemalloc.stop()

        before = mapped_bytes()
        for _ in range(50):
            weft.transpose(comm, matrix, partition=[0, 1, 4])
            comm.zeros(2 * size)
        assert mapped_bytes() - before < 400 << 20, "results are not freed"
        view = comm.zeros(size)[5:]
    del comm
    gc.collect()
    view += 1
    assert view.sum() == size - 5
    assert (kept == 1).all()


@on_ranks(1)
def test_dropped_results_serve_again():
    cells = 5 << 20
    size = 8 * cells  # so large that free gives it back to the system

    def transposed(count, value, **options):
        matrix = weft.XCSR(1, [count], np.zeros(count, np.int32), None, np.full(count, value))
        return weft.transpose(comm, matrix, **options).values

    def given_back(step):
        before = mapped_bytes()
        step()
        return before - mapped_bytes() > size // 2

    with weft.join() as comm:
        held = [transposed(cells, 1)[3:], transposed(cells, 2)]
        start = held[1].ctypes.data
        assert not given_back(held.pop)
        held.append(transposed(cells, 3))
        assert held[1].ctypes.data == start
        assert (held[0] == 1).all() and (held[1] == 3).all()
        held.pop()
        assert given_back(lambda: held.append(transposed(9, 4)))

        held.append(transposed(cells, 5, buffer_limit=1 << 20))
        assert given_back(held.pop)
        held.append(transposed(cells, 6))
        transposed(cells, 7)
        assert given_back(comm.close)
    assert given_back(held.pop)
