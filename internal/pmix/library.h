// The few calls of libpmix that Weft uses. Each returns a PMIx status: 0 is success.
#include <stddef.h>
#include <stdint.h>

// Returns NULL, or the loader's message.
const char *weft_pmix_load(const char *name);
int weft_pmix_init(uint32_t *rank, uint32_t *size);
// Publishes bytes under key and waits until every rank has.
int weft_pmix_publish(const char *key, void *bytes, size_t size);
// The caller frees *bytes.
int weft_pmix_fetch(uint32_t rank, const char *key, void **bytes, size_t *size);
int weft_pmix_finalize(void);
const char *weft_pmix_describe(int status);
