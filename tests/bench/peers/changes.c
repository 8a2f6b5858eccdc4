#include "io.h"

int main(void) {
    static char last[BLOCK];
    size_t size = SIZE_MAX;
    Field f[2];
    for (char *line; (line = next_line());) {
        split(line, f, 2);
        if (f[1].size == size && !memcmp(f[1].at, last, size)) continue;
        memcpy(last, f[1].at, size = f[1].size);
        put(line, strchr(line, '\n') - line, '\n');
    }
    flush();
}
