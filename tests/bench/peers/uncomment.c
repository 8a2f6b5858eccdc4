#include "io.h"

int main(void) {
    enum { CODE, STRING, ESCAPE, COMMENT } state = CODE;
    for (ssize_t n; (n = read(0, in, BLOCK)) > 0; flush()) {
        size_t o = 0;
        for (ssize_t i = 0; i < n; i++) {
            char c = in[i];
            if (state == CODE) state = c == '#' ? COMMENT : c == '"' ? STRING : CODE;
            else if (state == STRING) state = c == '\\' ? ESCAPE : c == '"' ? CODE : STRING;
            else if (state == ESCAPE) state = STRING;
            else if (c == '\n') state = CODE;
            if (state != COMMENT) out[o++] = c;
        }
        used = o;
    }
}
