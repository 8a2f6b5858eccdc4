#include "io.h"

static int64_t tak(int64_t x, int64_t y, int64_t z) {
    return y < x ? tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y)) : z;
}

int main(void) {
    int64_t n = to_int(next_line());
    put_int(tak(n, n * 2 / 3, n / 3), '\n');
    flush();
}
