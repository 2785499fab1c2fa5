/* The search for the unknowns that explain a buffer of samples best.
 *
 * It runs in stages, as the samples grow in number. A stage climbs by Fisher scoring from the
 * present unknowns and from some other starts, then runs the filter with the best up to the latest
 * sample and hands that run to the device. After an alarm it also fits the samples before and after
 * it apart, which shows whether the plant has changed.
 *
 * The work is counted, not timed, and a sample pays for a fixed amount of it. So the result
 * depends on the samples alone.
 */
#ifndef DL_SEARCH_H
#define DL_SEARCH_H

#include "device.h"

DL_API int dl_search_size(const dl_equations_config *config);

/* Add the device's latest sample. `alarm` is the seconds since a change may have begun, or is
 * negative. A zeroed state is a search that has not begun. */
DL_API void dl_search_add(const dl_equations_config *config, dl_engine *engine,
                          const dl_device *device, dl_real *state, dl_real alarm);

/* The same for a sample that shows a kick. `state` is null if the
 * device has settled. */
DL_API void dl_search_kick(const dl_equations_config *config, dl_engine *engine,
                           const dl_device *device, dl_real *state);

/* Work until the engine's cost reaches the budget. With `finish`, take the buffer as complete.
 * Returns whether the device was handed a new run. */
DL_API int dl_search_work(const dl_equations_config *config, dl_engine *engine,
                          const dl_device *device, dl_real *state, int finish);

#endif
