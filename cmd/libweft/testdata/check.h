/* Assertions and seeded numbers for the test programs. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef WEFT_H
#define CAUSE weft_last_error()
#else
#define CAUSE ""
#endif

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: failed: %s (%s)\n", __FILE__, __LINE__, #condition, CAUSE);    \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

#define OK(call) CHECK((call) == 0)
#define FAILS(call, code, text) CHECK((call) == (code) && strstr(CAUSE, text))
#define LENGTH(array) ((int)(sizeof(array) / sizeof *(array)))

/* SplitMix64. */
static inline uint64_t next_random(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

static inline int below(uint64_t *state, int n) { return (int)(next_random(state) % (uint64_t)n); }

/* A number that any rank can work out from the same three. */
static inline int agreed(int a, int b, int c, int n) {
    uint64_t state = ((uint64_t)a * 1000003 + (uint64_t)b) * 1000003 + (uint64_t)c;
    return below(&state, n);
}
