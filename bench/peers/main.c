/* Runs one C workload on whichever collector it was built for, and prints what bench.Raw reads:
 *
 *     PROGRAM WORKLOAD HEAP_BYTES THREADS SIZE COUNT RATE MUTATIONS
 */
#include "../harness.h"

#include <stdio.h>
#include <stdlib.h>

enum { NUMBERS = 6 };

static void print(const struct bench_result *r) {
    printf("{\"nanoseconds\":%lu,\"cpu_nanoseconds\":%lu,\"pss_bytes\":%lu,\"operations\":%lu,"
           "\"checksum\":%lu,\"stats\":{",
           r->nanoseconds, r->cpu_nanoseconds, r->pss_bytes, r->operations, r->checksum);
    for (int i = 0; bench_stat_names[i]; i++)
        printf("%s\"%s\":%lu", i ? "," : "", bench_stat_names[i], r->stats[i]);
    printf("},\"latencies\":[");
    for (int i = 0; i < BENCH_BUCKETS; i++)
        printf("%s%lu", i ? "," : "", r->latencies[i]);
    printf("],\"usual_nanoseconds\":%lu,\"hiccups\":[", r->usual_nanoseconds);
    for (uint64_t i = 0; i < r->hiccup_count; i++)
        printf("%s%lu,%lu", i ? "," : "", r->hiccups[i].start, r->hiccups[i].nanoseconds);
    printf("]}\n");
}

int main(int argc, char **argv) {
    static struct bench_result result;
    uint64_t n[NUMBERS];
    if (argc != 2 + NUMBERS) {
        (void)fprintf(stderr, "usage: %s WORKLOAD HEAP_BYTES THREADS SIZE COUNT RATE MUTATIONS\n",
                      argv[0]);
        return 2;
    }
    for (int i = 0; i < NUMBERS; i++)
        n[i] = strtoul(argv[2 + i], NULL, 10);
    bench_run(&(struct bench_config){argv[1], "", n[0], n[1], n[2], n[3], n[4], n[5]}, &result);
    if (result.error[0]) {
        (void)fprintf(stderr, "%s\n", result.error);
        return 1;
    }
    print(&result);
    return 0;
}
