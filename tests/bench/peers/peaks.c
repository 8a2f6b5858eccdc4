#include "io.h"

int main(void) {
    int64_t a = to_int(next_line()), b = to_int(next_line());
    for (char *line; (line = next_line());) {
        int64_t c = to_int(line);
        if (b > a && b > c) put_int(b, '\n');
        a = b, b = c;
    }
    flush();
}
