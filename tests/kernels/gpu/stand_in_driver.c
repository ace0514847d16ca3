/* Stands in for libcuda.so.1, so that NVIDIA's Python bindings can be driven without a GPU.
   Memory is the host's. A module's image is the address of an emulated program, and its number of words. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { INVALID_VALUE = 1, NO_CONTEXT = 201, NOT_FOUND = 500, NOT_READY = 600 };
typedef struct { void (*entry)(int64_t, int64_t *); int64_t words; } Module;
static __thread int depth;
static int blocks, busy;
#define CURRENT if (depth != 1) return NO_CONTEXT

static int setting(const char *name, int otherwise) { return getenv(name) ? atoi(getenv(name)) : otherwise; }
int blocks_in_use(void) { return blocks; }

int cuInit(unsigned flags) { return setting("INIT_STATUS", 0); }
int cuDriverGetVersion(int *version) { *version = 13000; return 0; }
int cuDeviceGetCount(int *count) { *count = 1; return 0; }
int cuDeviceGet(int *device, int ordinal) { *device = ordinal; return 0; }
int cuDeviceGetName(char *name, int length, int device) { snprintf(name, length, "Stand-in"); return 0; }
int cuDeviceGetAttribute(int *value, int attribute, int device) {
    *value = attribute == 75 ? setting("MAJOR", 9) : attribute == 16 ? 2 : attribute == 82 ? 16384 : 0;
    return 0;
}
int cuDevicePrimaryCtxRetain(void **context, int device) { *context = &blocks; return 0; }
int cuCtxPushCurrent(void *context) { depth++; return context != &blocks; }
int cuCtxPopCurrent(void **context) { depth--; *context = &blocks; return 0; }
int cuStreamCreate(void **stream, unsigned flags) { CURRENT; *stream = malloc(1); return flags != 1; }
int cuStreamSynchronize(void *stream) { CURRENT; return !stream; }
int cuStreamQuery(void *stream) { CURRENT; return busy-- > 0 ? NOT_READY : 0; }
int cuMemPoolCreate(void **pool, int *properties) { CURRENT; *pool = &busy; return properties[0] * properties[2] != 1; }
int cuMemPoolSetAttribute(void *pool, int attribute, uint64_t *value) { return attribute != 4 || !*value; }
int cuMemPoolTrimTo(void *pool, size_t kept) { return pool != &busy; }
int cuMemGetInfo(size_t *available, size_t *total) { CURRENT; *available = 1 << 28; *total = 1 << 30; return 0; }
int cuMemAllocFromPoolAsync(void **address, size_t size, void *pool, void *stream) {
    CURRENT; blocks++; *address = memset(malloc(size), 0xF7, size); return pool != &busy || !size;
}
int cuMemFreeAsync(void *address, void *stream) { CURRENT; blocks--; free(address); return 0; }
int cuMemsetD8Async(void *to, unsigned char byte, size_t size, void *stream) { CURRENT; memset(to, byte, size); return 0; }
int cuMemcpyHtoDAsync(void *to, void *from, size_t size, void *stream) { CURRENT; memcpy(to, from, size); return 0; }
int cuMemcpyDtoHAsync(void *to, void *from, size_t size, void *stream) { CURRENT; memcpy(to, from, size); return 0; }
int cuModuleLoadData(void **module, void *image) { CURRENT; *module = memcpy(malloc(16), image, 16); return 0; }
int cuModuleGetFunction(void **function, void *module, char *name) { *function = module; return strcmp(name, "entry") != 0; }
int cuLaunchKernel(Module *function, unsigned grid, unsigned grid_y, unsigned grid_z, unsigned block, unsigned block_y,
                   unsigned block_z, unsigned shared, void *stream, int64_t **parameters, void **extra) {
    CURRENT;
    if (grid_y * grid_z * block_y * block_z != 1 || !grid || !stream || extra) return INVALID_VALUE;
    int64_t words[512];
    for (int k = 0; k < function->words; k++) words[k] = *parameters[k];
    for (int64_t thread = (int64_t)grid * block; thread--;) function->entry(thread, words);
    busy = 2;
    return 0;
}

#define FIND(function) if (!strcmp(name, #function)) { *found = function; return 0; }
int cuGetProcAddress_v2(const char *name, void **found, int version, uint64_t flags, int *status) {
    FIND(cuInit) FIND(cuDriverGetVersion) FIND(cuDeviceGetCount) FIND(cuDeviceGet) FIND(cuDeviceGetName)
    FIND(cuDeviceGetAttribute) FIND(cuDevicePrimaryCtxRetain) FIND(cuCtxPushCurrent) FIND(cuCtxPopCurrent)
    FIND(cuStreamCreate) FIND(cuStreamSynchronize) FIND(cuStreamQuery) FIND(cuMemPoolCreate)
    FIND(cuMemPoolSetAttribute) FIND(cuMemPoolTrimTo) FIND(cuMemGetInfo) FIND(cuMemAllocFromPoolAsync)
    FIND(cuMemFreeAsync) FIND(cuMemsetD8Async) FIND(cuMemcpyHtoDAsync) FIND(cuMemcpyDtoHAsync)
    FIND(cuModuleLoadData) FIND(cuModuleGetFunction) FIND(cuLaunchKernel)
    *found = NULL;
    return NOT_FOUND;
}
