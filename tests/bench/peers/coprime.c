#include "io.h"

static int64_t gcd(int64_t a, int64_t b) { return b == 0 ? a : gcd(b, a % b); }

int main(void) {
    int64_t n = to_int(next_line()), pairs = 0;
    for (int64_t i = 0; i < n * n; i++) pairs += gcd(i / n + 1, i % n + 1) == 1;
    put_int(pairs, '\n');
    flush();
}
