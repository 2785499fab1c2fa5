#include "regression.h"

int dl_regression_update(const dl_regression_config *config, dl_real *state, dl_real *work,
                         const dl_real *signals, dl_real dt)
{
    const int p = config->rls.size, cells = config->equations * (p + 1);
    dl_regression *header = (dl_regression *)state;
    dl_rows *rows = dl_regression_rows(state);
    dl_real *registers = work, *table = registers + config->rows.registers;
    const int complete = dl_all_usable(signals, config->rows.signals);

    for (int i = 0; i < config->rows.signals; i++)
        registers[i] = dl_usable(signals[i]) ? signals[i] : DL_NAN;
    header->unforgotten += dt;
    if (!dl_rows_update(&config->rows, rows, registers, dt)) return complete;
    for (int i = 0; i < cells; i++) table[i] = registers[config->cells[i]];
    const dl_real weight = registers[config->weight];
    if (!dl_all_usable(table, cells) || !dl_usable(weight) || weight < 0) return complete;

    dl_real forgetting = dl_clock_forgetting(&config->rows.clock, header->unforgotten);
    header->unforgotten = 0;
    for (const dl_real *row = table; row < table + cells; row += p + 1, forgetting = 1) {
        const dl_real error =
            dl_rls_update(&config->rls, state + dl_regression_rls_offset(config), table + cells, row,
                          row[p], weight, forgetting, dl_rows_share(&config->rows, rows));
        if (row == table) {
            header->measured = row[p];
            header->predicted = row[p] - error;
        }
    }
    return complete;
}
