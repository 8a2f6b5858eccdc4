#include "keys.h"

int main(void) {
    char name[256] = "";
    size_t size = 0;
    int64_t gc = 0;
    for (char *p; (p = next_line());) {
        if (*p != '>') {
            for (; *p != '\n'; p++) gc += *p == 'G' || *p == 'C';
            continue;
        }
        if (size) put(name, size, ' '), put_int(gc, '\n');
        for (size = gc = 0; size < sizeof name && p[size] != '\n'; size++) name[size] = p[size];
    }
    put(name, size, ' '), put_int(gc, '\n');
    flush();
}
