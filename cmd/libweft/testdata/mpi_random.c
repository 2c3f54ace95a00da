/* Makes seeded random all-to-alls, and prints a digest of each receive buffer,
 * gaps included. It knows nothing of Weft.
 *
 * usage: mpi_random SEED ROUNDS OUTPUT_PREFIX [reference]
 *
 * MPICH 4.0 itself fails on some of these in-place calls. So a
 * reference run sends from a copy instead, which is what MPI_IN_PLACE means.
 */
#include <mpi.h>

#include "check.h"

/* Every type below holds 1, 2, 3 or 6 ints, so any two can carry a unit. */
enum { UNIT = 6, MAX_RANKS = 16, MARGIN = 64, PENDING_BYTES = 8 << 20 };
enum call { ALLTOALL, ALLTOALLV, ALLTOALLW };

static uint64_t common, own; /* the same on every rank, and not */
static FILE *output;
static int reference;

struct type {
    MPI_Datatype handle;
    int per_unit, derived;
    MPI_Aint extent;
};

static struct type finish_type(MPI_Datatype handle, int ints, int derived) {
    struct type t = {handle, UNIT / ints, derived, 0};
    MPI_Aint lb;
    if (derived)
        MPI_Type_commit(&t.handle);
    MPI_Type_get_extent(t.handle, &lb, &t.extent);
    return t;
}

static struct type random_type(void) {
    MPI_Datatype t, inner, ints[] = {MPI_INT, MPI_INT};
    int n = 2;
    switch (below(&own, 13)) {
    case 0:
        MPI_Type_contiguous(2, MPI_INT, &t);
        break;
    case 1:
        MPI_Type_vector(n = 3, 1, 2, MPI_INT, &t);
        break;
    case 2:
        MPI_Type_vector(2, 3, 3, MPI_INT, &t), n = 6;
        break;
    case 3: /* no gaps, but out of order */
        MPI_Type_create_indexed_block(n = 3, 1, (int[]){2, 0, 1}, MPI_INT, &t);
        break;
    case 4:
        MPI_Type_create_struct(2, (int[]){1, 1}, (MPI_Aint[]){4, 0}, ints, &inner);
        MPI_Type_contiguous(3, inner, &t), n = 6;
        MPI_Type_free(&inner);
        break;
    case 5:
        MPI_Type_create_struct(2, (int[]){2, 1}, (MPI_Aint[]){0, 8}, ints, &t), n = 3;
        break;
    case 6: /* starts before its address */
        MPI_Type_create_struct(2, (int[]){1, 1}, (MPI_Aint[]){-8, -4}, ints, &t);
        break;
    case 7:
        MPI_Type_create_resized(MPI_INT, 0, 12, &t), n = 1;
        break;
    case 8:
        MPI_Type_create_subarray(2, (int[]){3, 4}, (int[]){2, 3}, (int[]){1, 0}, MPI_ORDER_C,
                                 MPI_INT, &t), n = 6;
        break;
    case 9:
        MPI_Type_dup(MPI_2INT, &t);
        break;
    default:
        return finish_type(MPI_INT, 1, 0);
    }
    return finish_type(t, n, 1);
}

/* The arguments for one direction of a call. */
struct side {
    char *memory, *buffer;
    size_t bytes;
    int counts[MAX_RANKS], displs[MAX_RANKS];
    MPI_Datatype handles[MAX_RANKS];
    struct type types[MAX_RANKS];
};

static void lay_out(struct side *s, enum call call, const int *units, int size, int padded) {
    int order[MAX_RANKS];
    for (int i = 0; i < size; i++) {
        int j = call == ALLTOALL ? i : below(&own, i + 1);
        order[i] = j == i ? i : order[j];
        order[j] = i;
        if (padded) /* a predefined type with a hole in it */
            s->types[i] = finish_type(MPI_SHORT_INT, 2, 0);
        else if (i == 0 || call == ALLTOALLW)
            s->types[i] = random_type();
        else
            s->types[i] = s->types[0], s->types[i].derived = 0;
        s->handles[i] = s->types[i].handle;
    }
    MPI_Aint end = 0;
    for (int i = 0; i < size; i++) {
        int peer = order[i];
        struct type *t = &s->types[peer];
        if (size > 1) /* alone, Open MPI 4.1 scales a displacement in bytes by the extent */
            end += call == ALLTOALLW ? 16 : call == ALLTOALLV ? below(&own, 3) * t->extent : 0;
        s->counts[peer] = units[peer] * t->per_unit;
        s->displs[peer] = (int)(call == ALLTOALLW ? end : end / t->extent);
        end += s->counts[peer] * t->extent;
    }
    s->bytes = end + 2 * MARGIN;
    s->memory = malloc(s->bytes);
    for (size_t i = 0; i < s->bytes; i += 4)
        *(uint32_t *)(s->memory + i) = (uint32_t)next_random(&own);
    s->buffer = s->memory + MARGIN;

    int empty = 1;
    for (int i = 0; i < size; i++)
        empty &= units[i] == 0;
    if (empty && below(&own, 2))
        s->buffer = NULL;
}

static void release(struct side *s, int size) {
    for (int i = 0; i < size; i++)
        if (s->types[i].derived)
            MPI_Type_free(&s->types[i].handle);
    free(s->memory);
}

/* Moves an MPI_Alltoallw's addresses into its types. */
static void from_bottom(struct side *s, int size) {
    for (int i = 0; i < size; i++) {
        MPI_Aint address;
        MPI_Get_address(s->memory + MARGIN + s->displs[i], &address);
        MPI_Type_create_hindexed(1, &s->counts[i], &address, s->handles[i], &s->handles[i]);
        if (s->types[i].derived)
            MPI_Type_free(&s->types[i].handle);
        MPI_Type_commit(&s->handles[i]);
        s->types[i] = (struct type){.handle = s->handles[i], .derived = 1};
        s->counts[i] = s->counts[i] > 0, s->displs[i] = 0;
    }
    s->buffer = MPI_BOTTOM;
}

static void random_call(int round, MPI_Comm comm) {
    static const int scales[] = {1, 2, 5, 5, 40, 400, 3000, 12000};
    enum call call = below(&common, 3);
    int scale = scales[below(&common, LENGTH(scales))], in_place = below(&common, 4) == 0;
    int padded = below(&common, 12) == 0, salt = below(&common, 1 << 30);
    int rank, size, sends[MAX_RANKS], receives[MAX_RANKS];
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &size);
    for (int peer = 0; peer < size; peer++) {
        int a = call == ALLTOALL ? 0 : in_place ? rank + peer : rank;
        int b = call == ALLTOALL ? 0 : in_place ? rank * peer : peer;
        sends[peer] = agreed(salt, a, b, 5) ? agreed(a, b, salt, scale) : 0;
        receives[peer] = in_place ? sends[peer] : agreed(salt, b, a, 5) ? agreed(b, a, salt, scale) : 0;
    }

    struct side s, r;
    lay_out(&s, call, sends, size, padded);
    lay_out(&r, call, receives, size, padded);
    if (call == ALLTOALLW && !in_place && below(&own, 4) == 0)
        from_bottom(below(&own, 2) ? &s : &r, size);
    void *send = in_place ? MPI_IN_PLACE : s.buffer;
    if (in_place && reference) {
        release(&s, size);
        s = r;
        memset(s.types, 0, sizeof s.types); /* they stay r's */
        s.memory = memcpy(malloc(r.bytes), r.memory, r.bytes);
        send = s.memory + MARGIN;
    }
    if (call == ALLTOALL)
        OK(MPI_Alltoall(send, s.counts[0], s.handles[0], r.buffer, r.counts[0], r.handles[0], comm));
    else if (call == ALLTOALLV)
        OK(MPI_Alltoallv(send, s.counts, s.displs, s.handles[0], r.buffer, r.counts, r.displs,
                         r.handles[0], comm));
    else
        OK(MPI_Alltoallw(send, s.counts, s.displs, s.handles, r.buffer, r.counts, r.displs,
                         r.handles, comm));

    uint64_t digest = 0;
    for (size_t i = 0; i < r.bytes; i += 4) {
        digest ^= *(uint32_t *)(r.memory + i);
        digest = next_random(&digest);
    }
    fprintf(output, "round %d: call %d on %d ranks, in place %d: %016llx\n", round, call, size,
            in_place, (unsigned long long)digest);
    release(&s, size);
    release(&r, size);
}

/* Rank 1 enters the call only when it has all of a message that rank 0 began to
 * send before entering. A type with gaps keeps it from being fetched unaided. */
static void call_with_pending_send(int round, int rank) {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Datatype strided;
    MPI_Type_vector(PENDING_BYTES / 1024, 512, 1024, MPI_BYTE, &strided);
    MPI_Type_commit(&strided);
    char *message = calloc(PENDING_BYTES, 1);
    if (rank == 0) {
        message[PENDING_BYTES - 1024] = 42;
        MPI_Isend(message, 1, strided, 1, 0, MPI_COMM_WORLD, &request);
    } else if (rank == 1) {
        MPI_Recv(message, 1, strided, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        CHECK(message[PENDING_BYTES - 1024] == 42);
    }
    random_call(round, MPI_COMM_WORLD);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_Type_free(&strided);
    free(message);
}

int main(int argc, char **argv) {
    int rank, size;
    char path[4096];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    CHECK(argc >= 4 && size <= MAX_RANKS);
    reference = argc > 4;
    common = strtoull(argv[1], NULL, 10);
    own = next_random(&common) + rank * 7919;
    snprintf(path, sizeof path, "%s.%d", argv[3], rank);
    CHECK(output = fopen(path, "w"));
    setvbuf(output, NULL, _IOLBF, 0);

    /* The last two are replaced now and then, so that handles are reused. */
    MPI_Comm comms[] = {MPI_COMM_WORLD, MPI_COMM_SELF, MPI_COMM_NULL, MPI_COMM_NULL};
    for (int round = 0; round < atoi(argv[2]); round++) {
        int which = below(&common, 8), salt = below(&common, 1 << 30);
        MPI_Comm *comm = &comms[which < 2 ? which : 2 + which % 2];
        if (which >= 2 && (*comm == MPI_COMM_NULL || salt % 4 == 0)) {
            if (*comm != MPI_COMM_NULL)
                MPI_Comm_free(comm);
            if (agreed(salt, 0, 0, 3) == 0)
                MPI_Comm_dup(MPI_COMM_WORLD, comm);
            else
                MPI_Comm_split(MPI_COMM_WORLD, agreed(salt, rank, 1, 4) == 0,
                               agreed(salt, rank, 2, size), comm);
        }
        if (round % 50 == 25 && size > 1)
            call_with_pending_send(round, rank);
        else
            random_call(round, *comm);
    }
    OK(fclose(output));
    MPI_Finalize();
}
