/* Datatypes. Dense ones travel straight from the caller's buffer, and the MPI
 * packs the rest. Between like machines packed data is the bare values, so one
 * rank may pack what another receives in place.
 */
#include <limits.h>
#include <pthread.h>

#include "dropin.h"

/* MPI_Pack counts bytes in an int. Tests lower the limit. */
#ifndef PACK_LIMIT
#define PACK_LIMIT INT_MAX
#endif

/* A type with more parts than this is packed without a look inside. */
enum { MAX_PARTS = 16 };

THREAD_LOCAL struct layout remembered_types[REMEMBERED_TYPES];
static THREAD_LOCAL unsigned types_met;

struct envelope {
    int ints, addresses, types, combiner;
};

static struct envelope envelope_of(MPI_Datatype type) {
    struct envelope e = {0};
#if MPI_VERSION >= 4 /* the int form refuses types that were made with large counts */
    MPI_Count ints, addresses, large, types;
    mpi.Type_get_envelope_c(type, &ints, &addresses, &large, &types, &e.combiner);
    if (large > 0 || ints > INT_MAX || addresses > INT_MAX || types > INT_MAX)
        return (struct envelope){.combiner = MPI_UNDEFINED};
    e = (struct envelope){(int)ints, (int)addresses, (int)types, e.combiner};
#else
    mpi.Type_get_envelope(type, &e.ints, &e.addresses, &e.types, &e.combiner);
#endif
    return e;
}

static bool is_predefined(int combiner) {
    return combiner == MPI_COMBINER_NAMED || combiner == MPI_COMBINER_F90_REAL ||
           combiner == MPI_COMBINER_F90_COMPLEX || combiner == MPI_COMBINER_F90_INTEGER;
}

/* Reports whether a derived type without gaps also lists its bytes in memory
 * order, which its size and extent do not tell. It may err towards no. */
static bool in_order(MPI_Datatype type, struct envelope e) {
    int ints[MAX_PARTS + 1];
    MPI_Aint addresses[MAX_PARTS];
    MPI_Datatype parts[MAX_PARTS];
    bool simple = e.combiner == MPI_COMBINER_DUP || e.combiner == MPI_COMBINER_CONTIGUOUS ||
                  e.combiner == MPI_COMBINER_RESIZED || e.combiner == MPI_COMBINER_VECTOR;
    if (!simple && (e.combiner != MPI_COMBINER_STRUCT || e.types > MAX_PARTS))
        return false;
    if (mpi.Type_get_contents(type, e.ints, e.addresses, e.types, ints, addresses, parts) != MPI_SUCCESS)
        return false;

    bool ordered = e.combiner != MPI_COMBINER_VECTOR || ints[0] == 1 || ints[1] == ints[2];
    MPI_Count end = 0;
    for (int i = 0; i < e.types; i++) {
        struct layout part;
        ordered = ordered && find_layout(parts[i], &part) && part.dense;
        if (ordered && e.combiner == MPI_COMBINER_STRUCT) {
            ordered = addresses[i] == end;
            end += ints[1 + i] * part.size;
        }
        if (!is_predefined(envelope_of(parts[i]).combiner))
            mpi.Type_free(&parts[i]);
    }
    return ordered;
}

static bool inspect(MPI_Datatype type, struct layout *layout) {
    MPI_Count lb, true_extent;
    if (type == MPI_DATATYPE_NULL || mpi.Type_size_x(type, &layout->size) != MPI_SUCCESS)
        return false;
    mpi.Type_get_extent_x(type, &lb, &layout->extent);
    mpi.Type_get_true_extent_x(type, &layout->true_lb, &true_extent);
    layout->type = type;
    layout->dense =
        layout->true_lb == 0 && layout->extent == layout->size && true_extent == layout->size;

    struct envelope e = envelope_of(type);
    if (is_predefined(e.combiner))
        remembered_types[types_met++ % REMEMBERED_TYPES] = *layout;
    else
        layout->dense = layout->dense && in_order(type, e);
    return true;
}

bool find_layout(MPI_Datatype type, struct layout *layout) {
    const struct layout *known = recall_layout(type);
    if (known)
        *layout = *known;
    return known || inspect(type, layout);
}

/* Converts one element that is too large for MPI_Pack, as a message to itself. */
static int convert_huge(enum direction direction, char *address, const struct layout *layout,
                        char *packed) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static MPI_Comm self; /* 0 is no handle in any MPI */

    MPI_Count rest = layout->size % PACK_LIMIT;
    int lengths[] = {(int)(layout->size / PACK_LIMIT), (int)rest};
    MPI_Aint places[] = {0, layout->size - rest};
    MPI_Datatype parts[] = {MPI_DATATYPE_NULL, MPI_BYTE}, bytes;
    mpi.Type_contiguous(PACK_LIMIT, MPI_BYTE, &parts[0]);
    mpi.Type_create_struct(2, lengths, places, parts, &bytes);
    mpi.Type_commit(&bytes);

    pthread_mutex_lock(&lock);
    int code = self ? MPI_SUCCESS : mpi.Comm_split(MPI_COMM_SELF, 0, 0, &self);
    if (code == MPI_SUCCESS && direction == PACK)
        code = mpi.Sendrecv(address, 1, layout->type, 0, 0, packed, 1, bytes, 0, 0, self,
                            MPI_STATUS_IGNORE);
    else if (code == MPI_SUCCESS)
        code = mpi.Sendrecv(packed, 1, bytes, 0, 0, address, 1, layout->type, 0, 0, self,
                            MPI_STATUS_IGNORE);
    pthread_mutex_unlock(&lock);

    mpi.Type_free(&bytes);
    mpi.Type_free(&parts[0]);
    return code;
}

static int convert_some(enum direction direction, char *address, int count, MPI_Datatype type,
                        char *packed, int bytes, MPI_Comm comm) {
    /* MPICH's MPI_Pack takes MPI_BOTTOM for a null pointer: rebase the type. */
    if (address == MPI_BOTTOM) {
        MPI_Aint back = -(MPI_Aint)packed;
        MPI_Datatype rebased;
        mpi.Type_create_hindexed(1, &count, &back, type, &rebased);
        mpi.Type_commit(&rebased);
        int code = convert_some(direction, packed, 1, rebased, packed, bytes, comm);
        mpi.Type_free(&rebased);
        return code;
    }
    int position = 0;
    int code = direction == PACK ? mpi.Pack(address, count, type, packed, bytes, &position, comm)
                                 : mpi.Unpack(packed, bytes, &position, address, count, type, comm);
    if (code == MPI_SUCCESS && position != bytes)
        return raise_error(comm, MPI_ERR_TYPE, "this MPI does not pack values as bare bytes");
    return code;
}

int convert(enum direction direction, char *address, MPI_Count count, const struct layout *layout,
            char *packed, MPI_Comm comm) {
    MPI_Count most = PACK_LIMIT / layout->size;
    int code = MPI_SUCCESS;
    for (MPI_Count done = 0, step; done < count && code == MPI_SUCCESS; done += step) {
        char *from = (char *)((uintptr_t)address + (uintptr_t)(done * layout->extent));
        char *to = packed + done * layout->size;
        if (most == 0) {
            step = 1;
            code = convert_huge(direction, from, layout, to);
        } else {
            step = count - done < most ? count - done : most;
            code = convert_some(direction, from, (int)step, layout->type, to,
                                (int)(step * layout->size), comm);
        }
    }
    return code;
}
