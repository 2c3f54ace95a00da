/* Two ranks replace the pages of a buffer that Weft has cached and the MPI has sent,
 * while the MPI's own memory hooks are in force. */
#define _GNU_SOURCE
#include <malloc.h>
#include <mpi.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "check.h"

/* Blocks of this size go direct only from the cache. */
enum { BLOCK = 128 << 10, WORDS = BLOCK / sizeof(int), SIZE = 4 * BLOCK };

static int rank;

static int *map(void *at, int flags) {
    int *buffer = mmap(at, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    CHECK(buffer != MAP_FAILED);
    return buffer;
}

static int *by_munmap(int *buffer) {
    OK(munmap(buffer, SIZE));
    return map(buffer, 0);
}

static int *by_system_call(int *buffer) {
    OK(syscall(SYS_munmap, buffer, SIZE));
    return map(buffer, 0);
}

static int *by_map_fixed(int *buffer) { return map(buffer, MAP_FIXED); }

/* UCX's hook for mremap refuses MREMAP_FIXED. */
static int *by_mremap(int *buffer) {
    CHECK(syscall(SYS_mremap, map(NULL, 0), SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, buffer) == (long)buffer);
    return buffer;
}

static int *by_madvise(int *buffer) {
    OK(madvise(buffer, SIZE, MADV_DONTNEED));
    return buffer;
}

static int *by_free(int *buffer) {
    free(buffer);
    malloc_trim(0);
    return malloc(SIZE);
}

/* Sends the buffer's first half into the peer's second, and returns whether all arrived. */
static int exchanges(int *buffer) {
    static int calls;
    int right = 1, salt = ++calls << 20, *recv = buffer + 2 * WORDS;
    for (int i = 0; i < 2 * WORDS; i++)
        buffer[i] = salt + rank * 2 * WORDS + i;
    OK(MPI_Alltoall(buffer, WORDS, MPI_INT, recv, WORDS, MPI_INT, MPI_COMM_WORLD));
    for (int i = 0; i < 2 * WORDS; i++)
        right &= recv[i] == salt + (i / WORDS * 2 + rank) * WORDS + i % WORDS;
    return right;
}

static int survives(const char *way, int *buffer, int *replace(int *)) {
    for (int call = 0; call < 4; call++)
        CHECK(exchanges(buffer));
    OK(MPI_Sendrecv(buffer, WORDS, MPI_INT, 1 - rank, 0, buffer + 2 * WORDS, WORDS, MPI_INT, 1 - rank, 0, MPI_COMM_WORLD,
                    MPI_STATUS_IGNORE));
    int right = exchanges(replace(buffer));
    if (!right)
        printf("rank %d: wrong data after %s\n", rank, way);
    return right;
}

int main(int argc, char **argv) {
    OK(MPI_Init(&argc, &argv));
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int right = survives("munmap", map(NULL, 0), by_munmap);
    right &= survives("a raw munmap", map(NULL, 0), by_system_call);
    right &= survives("MAP_FIXED", map(NULL, 0), by_map_fixed);
    right &= survives("mremap", map(NULL, 0), by_mremap);
    right &= survives("madvise", map(NULL, 0), by_madvise);
    right &= survives("free", malloc(SIZE), by_free);
    OK(MPI_Finalize());
    return !right;
}
