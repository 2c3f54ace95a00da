/* An MPI program that lives within its limits. It knows nothing of Weft.
 *
 * usage: mpi_limits NAME
 *
 * Limits are lowered after MPI_Init, which has needs of its own. Where one rank's is
 * enough, it is the last rank's, and the others must come to the same decision.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "mpi_check.h"

#define MIB (1L << 20)

static int rank, size;

static long status_field(const char *name) {
    char line[256];
    long value = -1;
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    while (fgets(line, sizeof line, status))
        if (strncmp(line, name, strlen(name)) == 0)
            value = atol(line + strlen(name));
    fclose(status);
    return value;
}

static long address_space(void) { return status_field("VmSize:") << 10; }
static long data(void) { return status_field("VmData:") << 10; }

static long descriptors(void) {
    long count = 0;
    DIR *list = opendir("/proc/self/fd");
    CHECK(list);
    while (readdir(list))
        count++;
    closedir(list);
    return count;
}

static struct rlimit limit_of(int resource) {
    struct rlimit limit;
    OK(getrlimit(resource, &limit));
    return limit;
}

static void lower(int resource, long to) {
    OK(setrlimit(resource, &(struct rlimit){(rlim_t)to, limit_of(resource).rlim_max}));
}

static void exchange_under(int resource, long limit) {
    if (rank == size - 1)
        lower(resource, limit);
    exchange(MPI_COMM_WORLD, 0);
}

/* The limit on threads does not bind root. */
static void without_threads(void) {
    bool root = getuid() == 0;
    OK(root && setresuid(1, 1, 0));
    exchange_under(RLIMIT_NPROC, 1);
    OK(root && setresuid(0, 0, 0));
}

enum form { PLAIN, STRIDED, IN_PLACE, IN_PLACE_V };

/* Room for the largest exchange below, in both directions. */
static int send[16 * MIB], recv[16 * MIB];

static void exchange_blocks(enum form form, long block_bytes) {
    int ints = (int)(block_bytes / sizeof(int)), stride = form == STRIDED ? 2 : 1;
    int counts[] = {ints, ints}, displs[] = {0, ints}, *from = form >= IN_PLACE ? recv : send;
    MPI_Datatype type;
    MPI_Type_create_resized(MPI_INT, 0, stride * sizeof(int), &type);
    MPI_Type_commit(&type);
    for (int i = 0; i < size * ints; i++)
        from[i * stride] = i * size + rank;
    if (form == IN_PLACE_V)
        OK(MPI_Alltoallv(MPI_IN_PLACE, NULL, NULL, type, recv, counts, displs, type, MPI_COMM_WORLD));
    else
        OK(MPI_Alltoall(form == IN_PLACE ? MPI_IN_PLACE : send, ints, type, recv, ints, type, MPI_COMM_WORLD));
    for (int i = 0; i < size * ints; i++)
        CHECK(recv[i * stride] == (rank * ints + i % ints) * size + i / ints);
    MPI_Type_free(&type);
}

/* Under MPI_THREAD_MULTIPLE, each duplicate needs connections of its own. */
static void many_communicators(void) {
    enum { LIMIT = 256 };
    lower(RLIMIT_NOFILE, LIMIT);
    long before = descriptors();
    for (int i = 0; i < 20; i++) {
        MPI_Comm comm;
        MPI_Comm_dup(MPI_COMM_WORLD, &comm);
        exchange(comm, i);
        CHECK(descriptors() - before <= LIMIT / 4 && limit_of(RLIMIT_NOFILE).rlim_cur == LIMIT);
    }
}

/* After the first call, the program takes nearly all that its limits allow. */
static void use_up_limits(void) {
    const long space = 64L << 30;
    lower(RLIMIT_AS, space);
    lower(RLIMIT_NOFILE, 256);
    exchange(MPI_COMM_WORLD, 0);
    long threads = status_field("Threads:"), left = space - address_space() - 40 * MIB;
    CHECK(mmap(NULL, left, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    int spare = open("/dev/null", O_RDONLY);
    while (dup(spare) >= 0)
        continue;
    for (enum form form = PLAIN; form <= IN_PLACE_V; form++) {
        usleep(rank * 30000); /* the other falls asleep */
        exchange_blocks(form, 4 * MIB);
    }
    exchange_blocks(PLAIN, 24 * MIB);
    exchange_blocks(IN_PLACE, 24 * MIB);
    exchange_blocks(IN_PLACE_V, 24 * MIB);
    for (int file = 200; file < 256; file++)
        close(file);
    CHECK(status_field("Threads:") == threads);
}

static void print_what_is_taken(void) {
    long before[] = {descriptors(), address_space(), data(), status_field("Threads:")};
    exchange(MPI_COMM_WORLD, 0);
    exchange_blocks(PLAIN, MIB);
    if (rank == size - 1)
        printf("took descriptors=%ld address-space=%ld data=%ld threads=%ld\n", descriptors() - before[0],
               (address_space() - before[1]) / MIB, (data() - before[2]) / MIB,
               status_field("Threads:") - before[3]);
}

int main(int argc, char **argv) {
    int level;
    CHECK(argc == 2);
#define IS(name) (strcmp(argv[1], name) == 0)
    MPI_Init_thread(&argc, &argv, IS("communicators") ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Barrier(MPI_COMM_WORLD);

    if (IS("address-space")) {
        exchange_under(RLIMIT_AS, address_space() + 200 * MIB);
    } else if (IS("data")) {
        exchange_under(RLIMIT_DATA, data() + 20 * MIB);
    } else if (IS("descriptors")) {
        exchange_under(RLIMIT_NOFILE, descriptors() + 8);
    } else if (IS("threads")) {
        without_threads();
    } else if (IS("file-size")) {
        exchange_under(RLIMIT_FSIZE, 4096);
    } else if (IS("packing-beyond-file-size")) {
        lower(RLIMIT_FSIZE, 10 * MIB);
        exchange_blocks(STRIDED, 4 * MIB);
    } else if (IS("communicators")) {
        many_communicators();
    } else if (IS("used-up")) {
        use_up_limits();
    } else {
        CHECK(IS("taken"));
        print_what_is_taken();
    }
    MPI_Finalize();
}
