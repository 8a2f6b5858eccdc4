#define _GNU_SOURCE
#include "io.h"

int main(void) {
    for (char *line; (line = next_line());) {
        size_t size = (char *)rawmemchr(line, '\n') - line;
        if (memmem(line, size, "tea", 3)) put(line, size, '\n');
    }
    flush();
}
