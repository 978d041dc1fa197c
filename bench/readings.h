/* The process's clocks and its memory. */
#ifndef BENCH_READINGS_H
#define BENCH_READINGS_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static inline uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static inline uint64_t cpu_ns(void) {
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * 1000000000 + (uint64_t)used.tv_nsec;
}

static inline uint64_t pss_bytes(void) {
    char line[256];
    uint64_t kib = 0;
    FILE *file = fopen("/proc/self/smaps_rollup", "re");
    while (file && !kib && fgets(line, sizeof line, file))
        if (!strncmp(line, "Pss:", 4))
            kib = strtoul(line + 4, NULL, 10);
    if (file)
        (void)fclose(file);
    return kib << 10;
}

#endif
