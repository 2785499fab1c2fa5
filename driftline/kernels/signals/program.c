/* The interpreter of compiled expressions. */
#include "program.h"

void dl_program_run(const dl_program *program, int stage, dl_real *memory, dl_real *registers,
                    dl_real dt)
{
    for (int i = program->stage_start[stage]; i < program->stage_start[stage + 1]; i++) {
        const dl_instruction *step = program->code + i;
        const dl_real a = registers[step->a];
        const dl_real b = step->operation >= DL_ADD ? registers[step->b] : 0;
        dl_real result = step->constant;
        switch (step->operation) {
        case DL_LAG: result = dl_lag(memory + step->b, (int)step->constant, a); break;
        case DL_DIFFERENCE: result = dl_difference(memory + step->b, dt, a); break;
        case DL_ADD: result = a + b; break;
        case DL_SUBTRACT: result = a - b; break;
        case DL_MULTIPLY: result = a * b; break;
        case DL_DIVIDE: result = a / b; break;
        case DL_POWER: result = DL_MATH(pow)(a, b); break;
        case DL_MIN: result = dl_lesser(a, b); break;
        case DL_MAX: result = dl_greater(a, b); break;
        case DL_ATAN2: result = DL_MATH(atan2)(a, b); break;
        case DL_HYPOT: result = DL_MATH(hypot)(a, b); break;
        case DL_NEGATE: result = -a; break;
        case DL_ABS: result = dl_abs(a); break;
        case DL_SIGN: result = dl_sign(a); break;
        case DL_SQRT: result = dl_sqrt(a); break;
        case DL_EXP: result = dl_exp(a); break;
        case DL_LOG: result = dl_log(a); break;
        case DL_LOG10: result = DL_MATH(log10)(a); break;
        case DL_SIN: result = DL_MATH(sin)(a); break;
        case DL_COS: result = DL_MATH(cos)(a); break;
        case DL_TAN: result = DL_MATH(tan)(a); break;
        case DL_ASIN: result = DL_MATH(asin)(a); break;
        case DL_ACOS: result = DL_MATH(acos)(a); break;
        case DL_ATAN: result = DL_MATH(atan)(a); break;
        case DL_SINH: result = DL_MATH(sinh)(a); break;
        case DL_COSH: result = DL_MATH(cosh)(a); break;
        case DL_TANH: result = DL_MATH(tanh)(a); break;
        case DL_FLOOR: result = DL_MATH(floor)(a); break;
        case DL_CEIL: result = DL_MATH(ceil)(a); break;
        default: break;
        }
        registers[step->result] = result;
    }
}
