#include "io.h"

int main(void) {
    int64_t column = 0;
    for (ssize_t n; (n = read(0, in, BLOCK)) > 0; flush()) {
        size_t o = 0;
        for (ssize_t i = 0; i < n; i++) {
            char c = in[i];
            if (column < 40 || c == '\n') out[o++] = c;
            column = c == '\n' ? 0 : column + 1;
        }
        used = o;
    }
}
