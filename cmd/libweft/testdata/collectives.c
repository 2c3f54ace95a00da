/* The collectives of weft.h give the right answers. */
#include <pthread.h>
#include <weft.h>

#include "check.h"

enum { MAX_RANKS = 8, GAP = 3, UNTOUCHED = -1 };
enum family { PLAIN, V, W };
enum form { BLOCKING, NONBLOCKING, PERSISTENT };

static int value(int from, int to, int i, int round) { return ((i * 8 + from) * 8 + to) * 4 + round; }

/* One exchange, whose blocks lie in reverse order with gaps unless it is PLAIN. */
struct exchange {
    int rank, size, length, *send, *recv;
    int64_t counts[MAX_RANKS], displs[MAX_RANKS];
    weft_block from[MAX_RANKS], to[MAX_RANKS];
};

static void lay_out(struct exchange *x, enum family family, int scale, weft_comm *comm) {
    *x = (struct exchange){.rank = weft_rank(comm), .size = weft_size(comm)};
    for (int i = 0; i < x->size; i++) {
        int peer = family == PLAIN ? i : x->size - 1 - i;
        x->counts[peer] = family == PLAIN ? scale : (x->rank + peer) % 3 * scale;
        x->displs[peer] = x->length;
        x->length += x->counts[peer] + (family == PLAIN ? 0 : GAP);
    }
}

static void fill(struct exchange *x, int round) {
    for (int i = 0; i < x->length; i++)
        x->send[i] = x->recv[i] = UNTOUCHED;
    for (int peer = 0; peer < x->size; peer++) {
        for (int i = 0; i < x->counts[peer]; i++)
            x->send[x->displs[peer] + i] = value(x->rank, peer, i, round);
        x->from[peer] = (weft_block){x->send + x->displs[peer], x->counts[peer] * sizeof(int)};
        x->to[peer] = (weft_block){x->recv + x->displs[peer], x->counts[peer] * sizeof(int)};
    }
}

static void verify(struct exchange *x, int round) {
    for (int peer = 0; peer < x->size; peer++)
        for (int i = 0; i < x->counts[peer]; i++) {
            CHECK(x->recv[x->displs[peer] + i] == value(peer, x->rank, i, round));
            x->recv[x->displs[peer] + i] = UNTOUCHED;
        }
    for (int i = 0; i < x->length; i++)
        CHECK(x->recv[i] == UNTOUCHED);
}

static int call(struct exchange *x, enum family family, enum form form, weft_comm *comm,
                weft_request **request) {
    size_t bytes = x->counts[0] * sizeof(int);
    if (form == BLOCKING)
        return family == PLAIN ? weft_alltoall(x->send, x->recv, bytes, comm)
               : family == W   ? weft_alltoallw(x->from, x->to, comm)
                               : weft_alltoallv(x->send, x->counts, x->displs, x->recv, x->counts,
                                                x->displs, sizeof(int), comm);
    int now = form == NONBLOCKING;
    if (family == PLAIN)
        return (now ? weft_ialltoall : weft_alltoall_init)(x->send, x->recv, bytes, comm, request);
    if (family == W)
        return (now ? weft_ialltoallw : weft_alltoallw_init)(x->from, x->to, comm, request);
    return (now ? weft_ialltoallv : weft_alltoallv_init)(
        x->send, x->counts, x->displs, x->recv, x->counts, x->displs, sizeof(int), comm, request);
}

static void complete(struct exchange *x, enum form form, weft_request *request) {
    for (int round = 0; form == PERSISTENT && round < 3; round++) {
        fill(x, round);
        OK(weft_start(request));
        CHECK(weft_request_free(&request) == WEFT_ERR_BUSY);
        OK(weft_wait(&request));
        verify(x, round);
    }
    if (form == PERSISTENT) {
        OK(weft_request_free(&request));
    } else {
        for (int done = x->rank % 2; !done;)
            OK(weft_test(&request, &done));
        OK(weft_wait(&request));
        verify(x, 0);
    }
    CHECK(request == NULL);
}

enum memory { SEPARATE, IN_PLACE, ALLOCATED, REGISTERED };

static void alltoall(enum family family, enum form form, enum memory memory, int scale,
                     weft_comm *comm) {
    struct exchange x;
    lay_out(&x, family, scale, comm);
    size_t bytes = 2 * x.length * sizeof(int) + 1;
    void *buffer;
    if (memory == ALLOCATED)
        OK(weft_alloc(bytes, comm, &buffer));
    else
        buffer = malloc(bytes);
    if (memory == REGISTERED)
        OK(weft_register(buffer, bytes, comm));
    x.send = buffer;
    x.recv = memory == IN_PLACE ? x.send : x.send + x.length;

    weft_request *request = NULL;
    fill(&x, 0);
    OK(call(&x, family, form, comm, &request));
    complete(&x, form, request);

    if (memory == REGISTERED)
        OK(weft_deregister(buffer, comm));
    if (memory == ALLOCATED)
        OK(weft_free(buffer, comm));
    else
        free(buffer);
}

static void several_in_flight(weft_comm *comm) {
    struct exchange x[3];
    weft_request *requests[3];
    for (enum family family = PLAIN; family <= W; family++) {
        lay_out(&x[family], family, 1000, comm);
        x[family].send = malloc(2 * x[family].length * sizeof(int));
        x[family].recv = x[family].send + x[family].length;
        fill(&x[family], 1);
        OK(call(&x[family], family, NONBLOCKING, comm, &requests[family]));
    }
    for (int i = 2; i >= 0; i--) {
        OK(weft_wait(&requests[i]));
        verify(&x[i], 1);
        free(x[i].send);
    }
}

static void unknown_counts(weft_comm *comm) {
    int rank = weft_rank(comm), size = weft_size(comm), send[MAX_RANKS * MAX_RANKS], at = 0;
    int64_t counts[MAX_RANKS], received[MAX_RANKS];
    for (int peer = 0; peer < size; peer++)
        for (counts[peer] = 0; counts[peer] < rank; counts[peer]++)
            send[at++] = value(rank, peer, counts[peer], 0);

    for (int gather = 0; gather < 2; gather++) {
        void *recv;
        OK(gather ? weft_allgatherv(send, rank, &recv, received, sizeof(int), comm)
                  : weft_exchange(send, counts, &recv, received, sizeof(int), comm));
        int *next = recv;
        for (int peer = 0; peer < size; peer++) {
            CHECK(received[peer] == peer);
            for (int i = 0; i < peer; i++)
                CHECK(*next++ == value(peer, gather ? 0 : rank, i, 0));
        }
        free(recv);
    }
}

#define CHECK_ALLREDUCE(Type, type)                                                                \
    do {                                                                                           \
        int wanted[] = {size * (size + 1) / 2, factorial, 1, size};                                \
        for (int op = WEFT_SUM; op <= WEFT_MAX; op++) {                                            \
            Type mine = rank + 1, result;                                                          \
            OK(weft_allreduce(&mine, &result, 1, type, op, comm));                                 \
            OK(weft_allreduce(&mine, &mine, 1, type, op, comm));                                   \
            CHECK(result == (Type)wanted[op - WEFT_SUM] && mine == result);                        \
        }                                                                                          \
    } while (0)

static void small_collectives(weft_comm *comm) {
    int rank = weft_rank(comm), size = weft_size(comm), all[MAX_RANKS], again[MAX_RANKS];
    int word = rank, factorial = 1;
    OK(weft_barrier(comm));
    OK(weft_bcast(&word, sizeof word, size - 1, comm));
    CHECK(word == size - 1);
    again[rank] = rank;
    OK(weft_allgather(&rank, all, sizeof rank, comm));
    OK(weft_allgather(again, again, sizeof rank, comm));
    for (int peer = 0; peer < size; peer++) {
        CHECK(all[peer] == peer && again[peer] == peer);
        factorial *= peer + 1;
    }
    OK(weft_alltoall(NULL, NULL, 0, comm));
    CHECK_ALLREDUCE(int32_t, WEFT_INT32);
    CHECK_ALLREDUCE(int64_t, WEFT_INT64);
    CHECK_ALLREDUCE(uint32_t, WEFT_UINT32);
    CHECK_ALLREDUCE(uint64_t, WEFT_UINT64);
    CHECK_ALLREDUCE(float, WEFT_FLOAT);
    CHECK_ALLREDUCE(double, WEFT_DOUBLE);
}

static void *everything(void *comm) {
    for (enum family family = PLAIN; family <= W; family++)
        for (enum form form = BLOCKING; form <= PERSISTENT; form++)
            for (enum memory memory = SEPARATE; memory <= REGISTERED; memory++) {
                alltoall(family, form, memory, 2, comm);
                alltoall(family, form, memory, 20000, comm);
            }
    several_in_flight(comm);
    unknown_counts(comm);
    small_collectives(comm);
    return NULL;
}

int main(void) {
    weft_comm *world, *half, *most;
    OK(weft_init(&world));
    int rank = weft_rank(world), size = weft_size(world);
    CHECK(size <= MAX_RANKS);
    OK(weft_split(rank % 2, -rank, world, &half));
    CHECK(weft_rank(half) == (size - 1 - rank) / 2);
    OK(weft_split(rank == 0 ? -1 : 0, 0, world, &most));
    CHECK(rank == 0 ? most == NULL : weft_size(most) == size - 1);

    pthread_t thread;
    OK(pthread_create(&thread, NULL, everything, half));
    everything(world);
    OK(pthread_join(thread, NULL));

    weft_stats stats;
    OK(weft_get_stats(world, &stats));
    CHECK(stats.collectives > 100 && stats.transport[0]);
    if (most)
        OK(weft_finalize(most));
    OK(weft_finalize(half));
    OK(weft_finalize(world));
}
