/* A growing hash table from byte strings to four numbers, for the C peers. */
#include <stdio.h>
#include "io.h"

typedef struct { char *key; uint32_t size, hash; double low, high, sum; int64_t count; } Entry;
static Entry *entries;
static uint32_t slots, filled;

static inline void grow(void) {
    Entry *old = entries;
    uint32_t before = slots;
    slots = slots ? 2 * slots : 4096;
    entries = calloc(slots, sizeof(Entry));
    for (uint32_t i = 0; i < before; i++) {
        if (!old[i].key) continue;
        uint32_t at = old[i].hash & (slots - 1);
        while (entries[at].key) at = (at + 1) & (slots - 1);
        entries[at] = old[i];
    }
    free(old);
}

static inline Entry *entry(const char *key, size_t size) {
    if (2 * filled >= slots) grow();
    uint32_t hash = 2166136261u;
    for (size_t i = 0; i < size; i++) hash = (hash ^ key[i]) * 16777619u;
    Entry *e;
    for (uint32_t at = hash; (e = &entries[at & (slots - 1)])->key; at++)
        if (e->hash == hash && e->size == size && !memcmp(e->key, key, size)) return e;
    filled++;
    *e = (Entry){ .key = strndup(key, size), .size = size, .hash = hash };
    return e;
}

static inline int by_key(const void *a, const void *b) { return strcmp(((Entry *)a)->key, ((Entry *)b)->key); }

/* Leaves the table as an array of `filled` entries in order. */
static inline void sort_entries(void) {
    uint32_t n = 0;
    for (uint32_t i = 0; i < slots; i++)
        if (entries[i].key) entries[n++] = entries[i];
    qsort(entries, n, sizeof(Entry), by_key);
}
