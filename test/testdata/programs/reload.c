/* Loads the client library, uses a heap from a thread that exits later, and unloads it, many times.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void *must(void *result, const char *what) {
    if (!result) {
        (void)fprintf(stderr, "%s failed\n", what);
        exit(1);
    }
    return result;
}

static void *use_and_unload(void *path) {
    void *library = must(dlopen(path, RTLD_NOW), "dlopen");
    void *(*open_heap)(const char *) = must(dlsym(library, "gcd_open"), "dlsym");
    void *(*attach)(void *) = must(dlsym(library, "gcd_attach"), "dlsym");
    void *(*alloc_bytes)(void *, size_t) = must(dlsym(library, "gcd_alloc_bytes"), "dlsym");
    void (*close_heap)(void *) = must(dlsym(library, "gcd_close"), "dlsym");
    void *heap = must(open_heap("max=16M,stress=1"), "gcd_open");
    void *t = must(attach(heap), "gcd_attach");
    for (int i = 0; i < 100000; i++)
        must(alloc_bytes(t, 500), "gcd_alloc_bytes");
    close_heap(heap);
    return dlclose(library) == 0 && !dlopen(path, RTLD_NOW | RTLD_NOLOAD) ? path : NULL;
}

int main(int argc, char **argv) {
    for (int i = 0; i < 20; i++) {
        pthread_t thread;
        void *unloaded = NULL;
        int status = -1;
        if (pthread_create(&thread, NULL, use_and_unload, argv[argc - 1]) == 0)
            pthread_join(thread, &unloaded);
        must(unloaded, "dlclose");
        if (fork() == 0)
            _exit(0);
        must(wait(&status) > 0 && status == 0 ? argv : NULL, "fork");
    }
    return 0;
}
