#include "io.h"

int main(void) {
    for (char *line; (line = next_line());) {
        int64_t sum = 0;
        for (int64_t left = to_int(line); left != 0; left /= 10) sum += left % 10;
        put_int(sum, '\n');
    }
    flush();
}
