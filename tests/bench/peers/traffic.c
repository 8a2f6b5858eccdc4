#include "io.h"

enum { SLOTS = 1 << 10 };
static struct { char *key; size_t size; int64_t sum; } sums[SLOTS];

int main(void) {
    Field f[5];
    uint64_t index = 0;
    for (char *line; (line = next_line()); index++) {
        split(line, f, 5);
        uint32_t h = 2166136261u;
        for (size_t i = 0; i < f[3].size; i++) h = (h ^ f[3].at[i]) * 16777619u;
        for (h %= SLOTS; sums[h].key && (sums[h].size != f[3].size || memcmp(sums[h].key, f[3].at, f[3].size));)
            h = (h + 1) % SLOTS;
        if (!sums[h].key) sums[h].key = strndup(f[3].at, sums[h].size = f[3].size);
        sums[h].sum += to_int(f[4].at);
        if (index % 100 == 0) put(f[3].at, f[3].size, ' '), put_int(sums[h].sum, '\n');
    }
    flush();
}
