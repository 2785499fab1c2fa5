/* What every kernel of timed signals keeps first in its state, for those who watch it. */
#ifndef DL_WATCH_H
#define DL_WATCH_H

#include "../least_squares/changes.h"

/* Times as old as a run of large errors, at which a doubt is not its start. */
#define DL_STALE_DOUBT 4

/* The streak that counts as a run: one large error in white noise, or several behind a filter. */
#define DL_RUNNING_STREAK DL(0.2)

typedef struct {
    dl_real changes, glitches;
    dl_real measured, predicted; /* the latest value of the signal that the model explains */
    dl_real since_change;        /* seconds since the latest change began */
    dl_real unsettled;           /* seconds since the errors last looked ordinary */
    dl_real streaking;           /* seconds of the present run of large errors */
} dl_watch;

/* Seconds since the evidence for a change began. A run of large errors outweighs old, faint doubts.
 */
static inline dl_real dl_watch_onset(const dl_watch *watch)
{
    const int abrupt =
        watch->streaking > 0 && watch->unsettled > DL_STALE_DOUBT * watch->streaking;
    return abrupt ? watch->streaking : watch->unsettled;
}

static inline void dl_watch_follow(dl_watch *watch, dl_real streak, dl_real evidence, int changed,
                                   dl_real dt)
{
    if (changed) {
        watch->changes++;
        watch->since_change = dl_watch_onset(watch);
    }
    watch->streaking = streak > DL_RUNNING_STREAK ? watch->streaking + dt : 0;
    watch->unsettled = evidence > DL_UNSETTLED_EVIDENCE ? watch->unsettled + dt : 0;
}

#endif
