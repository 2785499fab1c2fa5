/* The interpreter of a plant's instructions. */
#include "plant.h"

#include "../common/unrolling.h"

typedef struct {
    dl_real value, by_a, by_b;
} dl_partials;

/* A level that dips below zero has no root. Taking it as zero lets the filter bring it back. */
static dl_partials power_of(dl_real a, dl_real b, int exponent_varies)
{
    if (a <= 0 && (exponent_varies || b != DL_MATH(floor)(b))) return (dl_partials){0, 0, 0};
    if (a == 0) return (dl_partials){DL_MATH(pow)(a, b), DL(b == 1), 0};
    const dl_real value = b == DL(-0.5) ? 1 / dl_sqrt(a) : DL_MATH(pow)(a, b);
    return (dl_partials){value, b * value / a, exponent_varies ? value * dl_log(a) : 0};
}

/* A piecewise-linear curve that is level beyond its ends. */
static dl_partials table_at(const dl_real *table, dl_real x)
{
    const int length = (int)table[0];
    const dl_real *xs = table + 1, *ys = xs + length;
    if (x < xs[0]) return (dl_partials){ys[0], 0, 0};
    if (x > xs[length - 1]) return (dl_partials){ys[length - 1], 0, 0};
    int low = 0, high = length - 1;
    while (high - low > 1) *(x < xs[(low + high) / 2] ? &high : &low) = (low + high) / 2;
    const dl_real slope = (ys[high] - ys[low]) / (xs[high] - xs[low]);
    return (dl_partials){ys[low] + slope * (x - xs[low]), slope, 0};
}

DL_INLINE dl_partials partials_of(const dl_plant *plant, const dl_instruction *step, dl_real a,
                                  dl_real b)
{
    dl_real v;
    switch (step->operation) {
    case DL_DIVIDE: return v = 1 / b, (dl_partials){a / b, v, -a * v * v};
    case DL_POWER: return power_of(a, b, step->constant != 0);
    case DL_MIN: return (dl_partials){dl_lesser(a, b), DL(a < b), DL(a >= b)};
    case DL_MAX: return (dl_partials){dl_greater(a, b), DL(a > b), DL(a <= b)};
    case DL_ATAN2:
        return v = a * a + b * b + DL_TINY, (dl_partials){DL_MATH(atan2)(a, b), b / v, -a / v};
    case DL_ABS: return (dl_partials){dl_abs(a), dl_sign(a), 0};
    case DL_SIGN: return (dl_partials){dl_sign(a), 0, 0};
    case DL_SQRT:
        if (a <= 0) return (dl_partials){0, 0, 0};
        return v = dl_sqrt(a), (dl_partials){v, DL(0.5) / v, 0};
    case DL_EXP: return v = dl_exp(a), (dl_partials){v, v, 0};
    case DL_LOG: return (dl_partials){dl_log(a), 1 / a, 0};
    case DL_SIN: return (dl_partials){DL_MATH(sin)(a), DL_MATH(cos)(a), 0};
    case DL_COS: return (dl_partials){DL_MATH(cos)(a), -DL_MATH(sin)(a), 0};
    case DL_ASIN: return (dl_partials){DL_MATH(asin)(a), 1 / dl_sqrt(1 - a * a), 0};
    case DL_TANH: return v = DL_MATH(tanh)(a), (dl_partials){v, 1 - v * v, 0};
    case DL_FLOOR: return (dl_partials){DL_MATH(floor)(a), 0, 0};
    case DL_TABLE: return table_at(plant->tables + step->b, a);
    case DL_TABLE_SLOPE: return (dl_partials){table_at(plant->tables + step->b, a).by_a, 0, 0};
    default:
        return (dl_partials){DL_NAN, 0, 0}; /* the compiler writes the rest in terms of these */
    }
}

DL_INLINE void run_stage(dl_engine *engine, int stage, int lanes)
{
    const dl_plant *plant = engine->plant;
    const int end = plant->stage_start[stage + 1];
    dl_real *registers = engine->registers;
    for (int i = plant->stage_start[stage]; i < end; i++) {
        const dl_instruction *step = plant->code + i;
        const dl_real *a = registers + step->a * lanes;
        const dl_real *b = step->operation < DL_NEGATE ? registers + step->b * lanes : a;
        dl_real *result = registers + step->result * lanes;
        switch (step->operation) {
        case DL_CONSTANT: dl_jet_constant(result, step->constant, lanes); break;
        case DL_ADD: dl_jets_mix(result, 1, a, 1, b, lanes); break;
        case DL_SUBTRACT: dl_jets_mix(result, 1, a, -1, b, lanes); break;
        case DL_NEGATE: dl_jets_scale(result, -1, a, lanes); break;
        case DL_MULTIPLY: dl_jet_multiply(result, a, b, lanes); break;
        default: {
            const dl_partials found = partials_of(plant, step, a[0], b[0]);
            dl_jets_mix(result, found.by_a, a, found.by_b, b, lanes);
            result[0] = found.value;
        }
        }
    }
    engine->cost += (end - plant->stage_start[stage]) * (2L * lanes + 16);
}

DL_WIDE void dl_plant_run(dl_engine *engine, int stage)
{
    if (DL_BLOCK > 1 && engine->lanes == 8)
        run_stage(engine, stage, 8);
    else
        run_stage(engine, stage, engine->lanes);
}

DL_WIDE void dl_plant_bind(dl_engine *engine, const dl_real *unknowns, const dl_real *scaling)
{
    const int p = engine->plant->unknowns, lanes = engine->lanes;
    for (int i = 0; i < p; i++) {
        dl_jet_constant(dl_register(engine, i), unknowns[i], lanes);
        dl_register(engine, i)[1 + i] = 1;
    }
    dl_plant_run(engine, DL_OF_UNKNOWNS);
    for (int i = 0; i < engine->plant->states; i++, scaling += p + 1) {
        dl_real *scale = engine->scales + i * lanes, *square = engine->scratch;
        const dl_real size = dl_exp(scaling[0] + dl_dot(scaling + 1, unknowns, p));
        dl_jet_constant(scale, size, lanes);
        dl_axpy(scale + 1, size, scaling + 1, p);
        dl_jet_multiply(square, scale, scale, lanes);
        dl_jet_multiply(engine->intensities + i * lanes, square,
                        dl_register(engine, engine->plant->disturbances[i]), lanes);
    }
    engine->flow_step = -1;
    engine->bound = 0;
}
