/* Sequential k-means (MacQueen 1967) that can still find a cluster which first appears late.
 *
 * One extra centre is on trial. It takes the points nearer to it than to the others, and wins a
 * place when it saves more squared distance than merging the two closest clusters would cost.
 */
#ifndef DL_CLUSTERS_H
#define DL_CLUSTERS_H

#include "../common/real.h"

typedef struct {
    int count, dimensions;
} dl_clusters_config;

/* Followed by its centre. The state is the trial's age, the clusters, then the one on trial. */
typedef struct {
    dl_real weight, squares;
} dl_cluster;

typedef struct {
    int cluster;  /* the nearest */
    int founded;  /* whether it starts with this point, in the place of another */
    int stranger; /* whether the point seems to belong to a cluster still on trial */
} dl_assignment;

static inline dl_cluster *dl_cluster_at(const dl_clusters_config *config, dl_real *state, int k)
{
    return (dl_cluster *)(state + 1 + k * (DL_COUNT(dl_cluster) + config->dimensions));
}

static inline int dl_clusters_state_size(const dl_clusters_config *config)
{
    return config->count ? 1 + (config->count + 1) * (DL_COUNT(dl_cluster) + config->dimensions)
                         : 0;
}

DL_API dl_assignment dl_clusters_update(const dl_clusters_config *config, dl_real *state,
                                        const dl_real *point, dl_real forgetting);

#endif
