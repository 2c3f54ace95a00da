/* Living with memory checkers. */
#include <stdlib.h>
#include <string.h>

#include "dropin.h"

/* AddressSanitizer refuses to start behind any preloaded library, in case that has
 * a malloc of its own. This one has none. ASAN_OPTIONS still applies. */
const char *__asan_default_options(void) { return "verify_asan_link_order=0"; }

/* Only the tools that report errors count, and not profilers such as callgrind. */
bool under_valgrind(void) {
    const char *preload = getenv("LD_PRELOAD");
    return preload && (strstr(preload, "vgpreload_memcheck") || strstr(preload, "vgpreload_helgrind") ||
                       strstr(preload, "vgpreload_drd"));
}
