/* Compiled expressions. Each instruction reads earlier registers and writes one of its own. */
#ifndef DL_PROGRAM_H
#define DL_PROGRAM_H

#include "../common/real.h"

/* In the order of OPERATIONS in models/operations.py. */
enum {
    DL_CONSTANT, DL_LAG, DL_DIFFERENCE,
    DL_ADD, DL_SUBTRACT, DL_MULTIPLY, DL_DIVIDE, DL_POWER, DL_MIN, DL_MAX, DL_ATAN2, DL_HYPOT,
    DL_NEGATE, DL_ABS, DL_SIGN, DL_SQRT, DL_EXP, DL_LOG, DL_LOG10, DL_SIN, DL_COS, DL_TAN,
    DL_ASIN, DL_ACOS, DL_ATAN, DL_SINH, DL_COSH, DL_TANH, DL_FLOOR, DL_CEIL
};

typedef struct {
    int operation, result, a;
    int b;            /* a register; for a lag or a difference, its place in the memory */
    dl_real constant; /* for a lag, its length */
} dl_instruction;

/* Two stages: before the low-pass filters, and after them. */
typedef struct {
    const dl_instruction *code;
    int stage_start[3];
} dl_program;

/* The memory is NaN after a break. A lag keeps a cursor, then its ring. */
static inline dl_real dl_lag(dl_real *memory, int length, dl_real value)
{
    const int cursor = dl_index(memory[0], length);
    const dl_real oldest = memory[1 + cursor];
    memory[1 + cursor] = value;
    memory[0] = DL(cursor + 1 < length ? cursor + 1 : 0);
    return oldest;
}

/* A backward difference keeps the last value and the last slope, which a zero interval repeats. */
static inline dl_real dl_difference(dl_real *memory, dl_real dt, dl_real value)
{
    if (dt > 0) memory[1] = (value - memory[0]) / dt;
    memory[0] = value;
    return memory[1];
}

/* Unlike the C library's, these keep a missing value missing. */
static inline dl_real dl_sign(dl_real a) { return a > 0 ? 1 : a < 0 ? -1 : a; }
static inline dl_real dl_lesser(dl_real a, dl_real b) { return a < b || a != a ? a : b; }
static inline dl_real dl_greater(dl_real a, dl_real b) { return a > b || a != a ? a : b; }

typedef void dl_evaluate(const dl_program *program, int stage, dl_real *memory, dl_real *registers,
                         dl_real dt);

dl_evaluate dl_program_run;

#endif
