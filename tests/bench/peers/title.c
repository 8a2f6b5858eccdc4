#include "io.h"

int main(void) {
    char map[2][256];
    for (int c = 0; c < 256; c++) map[0][c] = map[1][c] = c;
    for (int i = 0; i < 26; i++) map[0]['A' + i] = 'a' + i, map[1]['a' + i] = 'A' + i;
    int begins = 1;
    for (ssize_t n; (n = read(0, in, BLOCK)) > 0; used = n, flush())
        for (ssize_t i = 0; i < n; i++) {
            unsigned char c = in[i];
            out[i] = map[begins][c];
            begins = (c == ' ') | (c == '\n');
        }
}
