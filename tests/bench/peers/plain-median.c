#include "keys.h"

int main(void) {
    int64_t ring[5], n = 0;
    for (char *line; (line = next_line());) {
        ring[n++ % 5] = to_int(line);
        if (n < 5) continue;
        int64_t w[5] = { 0 };
        for (int i = 0; i < 5; i++) {
            int j = i;
            for (; j && w[j - 1] > ring[i]; j--) w[j] = w[j - 1];
            w[j] = ring[i];
        }
        put_int(w[2], '\n');
    }
    flush();
}
