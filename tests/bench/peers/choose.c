#include "io.h"

static int64_t choose(int64_t n, int64_t k) {
    return k == 0 || k == n ? 1 : choose(n - 1, k - 1) + choose(n - 1, k);
}

int main(void) {
    int64_t n = to_int(next_line());
    put_int(choose(n, n / 2), '\n');
    flush();
}
