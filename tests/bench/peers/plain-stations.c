#include "keys.h"

int main(void) {
    for (char *line; (line = next_line());) {
        char *p = line;
        while (*p != ';') p++;
        Entry *e = entry(line, p - line);
        p++;
        double sign = *p == '-' ? (p++, -1) : 1, scale = 1;
        int64_t digits = 0;
        for (; (unsigned)(*p - '0') < 10; p++) digits = digits * 10 + *p - '0';
        if (*p == '.')
            for (p++; (unsigned)(*p - '0') < 10; p++) digits = digits * 10 + *p - '0', scale *= 10;
        double v = sign * digits / scale;
        if (!e->count++) e->low = e->high = v;
        e->low = v < e->low ? v : e->low, e->high = v > e->high ? v : e->high, e->sum += v;
    }
    sort_entries();
    for (Entry *e = entries; e < entries + filled; e++) printf("%s %.1f %.1f %.1f\n", e->key, e->low, e->sum / e->count, e->high);
}
