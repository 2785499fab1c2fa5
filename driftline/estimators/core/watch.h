/* What every kernel of timed signals keeps first in its state, for those who watch it. */
#ifndef DL_WATCH_H
#define DL_WATCH_H

#include "monitor.h"

typedef struct {
    dl_real changes;
    dl_real measured, predicted; /* the latest value of the signal that the model explains */
    dl_real since_change;        /* seconds since the latest change began */
    dl_real unsettled;           /* seconds since the errors last looked ordinary */
} dl_watch;

static inline void dl_watch_follow(dl_watch *watch, const dl_monitor *monitor, int changed,
                                   dl_real dt)
{
    if (changed) {
        watch->changes++;
        watch->since_change = watch->unsettled;
    }
    watch->unsettled = dl_monitor_evidence(monitor) > 2 ? watch->unsettled + dt : 0;
}

#endif
