// Handlers for -fsanitize that return to the launcher instead of ending the process.
#include <setjmp.h>
#include <stdio.h>

typedef struct { const char *file; unsigned line, column; } Location;

jmp_buf smc_escape;
char smc_finding[1024];

static void escape(const Location *where, const char *what) {
    snprintf(smc_finding, sizeof smc_finding, "%s:%u: %s", where->file, where->line, what);
    longjmp(smc_escape, 1);
}

void __ubsan_handle_out_of_bounds(const Location *where, long index) {
    char what[64];
    snprintf(what, sizeof what, "index %d is out of bounds", (int)index);
    escape(where, what);
}

void __ubsan_handle_divrem_overflow(const Location *where) { escape(where, "integer division by zero"); }
