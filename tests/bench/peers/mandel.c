#include "io.h"

int main(void) {
    int64_t n = to_int(next_line()), total = 0;
    for (int64_t i = 0; i < n * n; i++) {
        double a = (double)(3 * (i % n)) / n - 2, b = (double)(3 * (i / n)) / n - 1.5, x = 0, y = 0;
        int64_t steps = 0;
        for (; steps != 500 && x * x + y * y <= 4; steps++) {
            double next = x * x - y * y + a;
            y = 2 * x * y + b, x = next;
        }
        total += steps;
    }
    put_int(total, '\n');
    flush();
}
