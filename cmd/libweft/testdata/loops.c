/* Loops whose rounds each take shared memory and give it back, while another
 * allocation keeps its file alive. Run it under a limit on file size. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <weft.h>

#include "check.h"

enum { ROWS = 1 << 14, TRANSPOSES = 300, JOINS = 60 };

static weft_comm *world;

struct usage {
    long size, backed, descriptors;
};

/* The largest of Weft's files, this rank's or one borrowed from a peer. */
static struct usage shared_memory(void) {
    struct usage usage = {0};
    OK(weft_barrier(world));
    DIR *list = opendir("/proc/self/fd");
    for (struct dirent *entry; (entry = readdir(list)); usage.descriptors++) {
        char target[64] = "";
        struct stat file;
        if (readlinkat(dirfd(list), entry->d_name, target, sizeof target - 1) < 0 || !strstr(target, "memfd:weft"))
            continue;
        OK(fstatat(dirfd(list), entry->d_name, &file, 0));
        usage.size = file.st_size > usage.size ? file.st_size : usage.size;
        usage.backed = file.st_blocks * 512 > usage.backed ? file.st_blocks * 512 : usage.backed;
    }
    closedir(list);
    OK(weft_barrier(world));
    CHECK(usage.backed > 0);
    return usage;
}

static void transpose_a_shift(void) {
    static uint32_t ones[ROWS], columns[ROWS];
    static double values[ROWS];
    uint32_t all = ROWS * weft_size(world), first = ROWS * weft_rank(world);
    for (uint32_t i = 0; i < ROWS; i++)
        ones[i] = 1, columns[i] = (first + i + ROWS) % all, values[i] = first + i;
    weft_matrix out = {0}, in = {.row_count = ROWS, .value_size = sizeof *values,
                                 .counts = ones, .columns = columns, .values = values};
    OK(weft_transpose(&in, &out, world));
    CHECK(out.cell_count == ROWS && ((double *)out.values)[7] == (first + 7 + all - ROWS) % all);
    weft_matrix_free(&out);
}

static int allgather(const void *send, void *recv, size_t bytes, void *comm) {
    return weft_allgather(send, recv, bytes, comm);
}

static void join_and_close(void) {
    weft_bootstrap bootstrap = {weft_rank(world), weft_size(world), allgather, NULL, world, 0};
    weft_comm *comm;
    void *buffer;
    enum { BLOCK = 256 << 10 };
    OK(weft_init_allgather(&bootstrap, &comm));
    OK(weft_alloc(BLOCK * bootstrap.size, comm, &buffer));
    OK(weft_alltoall(buffer, buffer, BLOCK, comm));
    OK(weft_finalize(comm));
}

static void repeat(void (*round)(void), int rounds) {
    round();
    struct usage first = shared_memory();
    for (int i = 1; i < rounds; i++)
        round();
    struct usage last = shared_memory();
    CHECK(last.size <= 3 * first.size);
    CHECK(last.backed <= first.backed + (64 << 10));
    CHECK(last.descriptors == first.descriptors);
}

int main(void) {
    OK(weft_init(&world));
    repeat(transpose_a_shift, TRANSPOSES);
    repeat(join_and_close, JOINS);
    OK(weft_finalize(world));
}
