/* Taking a new link from nothing to connected, or finding what is in the way. */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "dropin.h"

/* Tests lower the limit. */
#ifndef RANK_LIMIT
#define RANK_LIMIT WEFT_MAX_RANKS
#endif

/* Equal in processes that Weft joins through shared memory: those of one kernel,
 * user, and PID and user namespace. What cannot be read stays zero. */
static int64_t host_identity(void) {
    struct {
        char boot[40], pids[40], users[40];
        uid_t user;
    } facts = {.user = geteuid()};
    int file = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    (void)!read(file, facts.boot, sizeof facts.boot);
    (void)!readlink("/proc/self/ns/pid", facts.pids, sizeof facts.pids);
    (void)!readlink("/proc/self/ns/user", facts.users, sizeof facts.users);
    if (file < 0)
        return 0;
    close(file);

    uint64_t hash = 14695981039346656037u; /* FNV-1a */
    for (size_t i = 0; i < sizeof facts; i++)
        hash = (hash ^ ((unsigned char *)&facts)[i]) * 1099511628211u;
    return (int64_t)hash;
}

/* Counts the other ranks that shared memory will reach. One that cannot tell its
 * host has an obstacle of its own, which should be the one that is reported. */
static int count_near(struct link *link, MPI_Comm comm, int *near) {
    int64_t mine = host_identity(), *all = link->lists;
    int code = mpi.Allgather(&mine, sizeof mine, MPI_BYTE, all, sizeof mine, MPI_BYTE, comm);
    *near = -1;
    for (int rank = 0; rank < link->size; rank++)
        *near += all[rank] == mine || all[rank] == 0;
    if (transport_is("verbs"))
        *near = 0;
    return code;
}

static bool has_rdma_device(void) {
    DIR *devices = opendir("/sys/class/infiniband");
    if (!devices)
        return false;
    struct dirent *entry;
    while ((entry = readdir(devices)) && entry->d_name[0] == '.')
        continue;
    closedir(devices);
    return entry;
}

static void make_room(struct link *link, int near, struct obstacle *obstacle) {
    int far = link->size - 1 - near;
    reserve_cost(near, far, &link->cost, obstacle);
    if (*obstacle->text && drop_unused_links()) {
        *obstacle->text = 0;
        reserve_cost(near, far, &link->cost, obstacle);
    }
}

static void find_obstacle(struct link *link, int near, struct obstacle *obstacle) {
    make_room(link, near, obstacle);
    if (link->size > RANK_LIMIT)
        set_obstacle(obstacle, "a communicator has %d ranks, and Weft takes at most %d", link->size,
                     RANK_LIMIT);
    if (!transport_is("auto"))
        return;
    if (near < link->size - 1 && !has_rdma_device())
        set_obstacle(obstacle, "there is no RDMA device to reach other hosts with; "
                               "WEFT_TRANSPORT=tcp would take TCP");
    if (link->fixed_scratch && !scratch_reserve(link, FIXED_SCRATCH_BYTES))
        set_obstacle(obstacle, "memory has run out");
    if (under_valgrind())
        set_obstacle(obstacle, "valgrind is checking the program, and cannot follow Go");
    if (!weft_is_loaded() && handles_signal(SIGURG))
        set_obstacle(obstacle, "the program handles SIGURG, which Go would take over");
}

int prepare_link(struct link *link, MPI_Comm comm, struct obstacle *obstacle) {
    int near, code = count_near(link, comm, &near);
    if (code != MPI_SUCCESS)
        return code;
    find_obstacle(link, near, obstacle);
    struct trial *trial = *obstacle->text || weft_is_loaded() ? NULL : start_trial_threads(obstacle);
    code = share_obstacle(obstacle, comm);
    end_trial_threads(trial);
    if (code != MPI_SUCCESS || *obstacle->text)
        return code;
    load_weft(obstacle);
    return share_obstacle(obstacle, comm);
}

static int allgather(const void *send, void *recv, size_t bytes, void *comm) {
    return mpi.Allgather(send, (int)bytes, MPI_BYTE, recv, (int)bytes, MPI_BYTE, *(MPI_Comm *)comm);
}

/* A probe that finds nothing drives the MPI's pending sends and receives.
 * MPICH would answer one on MPI_COMM_SELF without doing so. One that finds a
 * message of the program's does not either, so another tag is tried. */
static void keep_mpi_moving(void *unused) {
    (void)unused;
    for (int tag = 32767, found = 1; found && tag >= 0; tag--)
        if (mpi.Iprobe(world_rank, tag, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE) != MPI_SUCCESS)
            break;
}

int connect_link(struct link *link, MPI_Comm comm, struct obstacle *obstacle) {
    weft_bootstrap bootstrap = {
        .size = link->size,
        .allgather = allgather,
        .idle = keep_mpi_moving,
        .context = &comm,
        .quiet = 1,
    };
    mpi.Comm_rank(comm, &bootstrap.rank);
    int code = weft.init_with(&bootstrap, WEFT_WITHOUT_TCP_FALLBACK, &link->weft);
    if (code == WEFT_ERR_ARGUMENT) /* a bad setting */
        return raise_weft_error(comm, code);
    if (code != WEFT_SUCCESS) {
        snprintf(obstacle->text, sizeof obstacle->text, "%s", weft.last_error());
        return MPI_SUCCESS;
    }
    if (!transport_is("tcp"))
        return MPI_SUCCESS;
    /* Only libweft knows which ranks it connects. TCP was asked for, so too many is an error. */
    uint64_t sockets = 0;
    weft.get_counter(link->weft, "queue_pairs", &sockets);
    add_sockets((long)sockets, &link->cost, obstacle);
    return share_obstacle(obstacle, comm);
}
