/* usage: load_plugin LIBRARY ARGUMENT... calls the library's main. */
#include <dlfcn.h>

#include "check.h"

int main(int argc, char **argv) {
    void *plugin = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    CHECK(plugin);
    return ((int (*)(int, char **))dlsym(plugin, "main"))(argc - 1, argv + 1);
}
