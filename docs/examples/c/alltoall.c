/* Each rank sends every rank a number. */
#include <stdio.h>
#include <stdlib.h>
#include <weft.h>

static void check(int code) {
    if (code != WEFT_SUCCESS) {
        fprintf(stderr, "weft: %s\n", weft_last_error());
        exit(1);
    }
}

int main(void) {
    weft_comm *comm;
    check(weft_init(&comm));
    int rank = weft_rank(comm), size = weft_size(comm);

    int send[size], recv[size], sum = 0;
    for (int peer = 0; peer < size; peer++)
        send[peer] = 10 * rank + peer;
    check(weft_alltoall(send, recv, sizeof(int), comm));

    for (int peer = 0; peer < size; peer++)
        sum += recv[peer];
    printf("rank %d received a total of %d\n", rank, sum);
    check(weft_finalize(comm));
}
