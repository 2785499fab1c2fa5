#include "clusters.h"

/* A point this many times more promising than the trial so far replaces it. */
#define DL_CLUSTER_RESEED 20

/* Squared radii between a cluster and a trial that is clearly not part of it. In one dimension,
 * 0.27 % of a Gaussian cluster's own points lie so far out, and fewer in more. */
#define DL_CLUSTER_DISTINCT 9

#define DL_CLUSTER_LEAST_WEIGHT DL(1e-6) /* forgetting stops here, so an idle cluster is not lost */
#define DL_CLUSTER_EARLY 5 /* points that a cluster averages evenly before it favours later ones */

static dl_real *centre(dl_cluster *cluster) { return (dl_real *)(cluster + 1); }

static dl_real distance(const dl_real *a, const dl_real *b, int n)
{
    dl_real sum = 0;
    for (int i = 0; i < n; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
    return sum;
}

/* What a merge adds to the sum of squares (Ward 1963). */
static dl_real merge_cost(dl_cluster *a, dl_cluster *b, int n)
{
    return a->weight * b->weight / (a->weight + b->weight + DL_TINY) *
           distance(centre(a), centre(b), n);
}

static void absorb(dl_cluster *cluster, const dl_real *point, dl_real weight, dl_real squares,
                   int n)
{
    if (weight == 0) return;
    const dl_real share = weight / (cluster->weight + weight);
    cluster->squares += squares + cluster->weight * share * distance(centre(cluster), point, n);
    cluster->weight += weight;
    for (int i = 0; i < n; i++)
        centre(cluster)[i] =
            share == 1 ? point[i] : centre(cluster)[i] + share * (point[i] - centre(cluster)[i]);
}

static void merge(dl_cluster *into, dl_cluster *from, int n)
{
    absorb(into, centre(from), from->weight, from->squares, n);
    from->weight = from->squares = 0;
}

/* An empty cluster is nearest to any point that no other sits on. */
static int nearest(const dl_clusters_config *config, dl_real *state, const dl_real *point,
                   dl_real *least)
{
    int best = 0;
    *least = DL_INFINITY;
    for (int k = 0; k < config->count; k++) {
        dl_cluster *cluster = dl_cluster_at(config, state, k);
        const dl_real d =
            cluster->weight > 0 ? distance(centre(cluster), point, config->dimensions) : 0;
        if (d < *least) *least = d, best = k;
    }
    return best;
}

/* Merge the closest pair into its heavier one if that costs under `limit`; return the place freed.
 */
static int make_room(const dl_clusters_config *config, dl_real *state, dl_real limit)
{
    int kept = -1, freed = -1;
    for (int i = 0; i < config->count; i++)
        for (int j = 0; j < i; j++) {
            dl_cluster *a = dl_cluster_at(config, state, i), *b = dl_cluster_at(config, state, j);
            const dl_real cost = merge_cost(a, b, config->dimensions);
            if (cost >= limit) continue;
            limit = cost;
            kept = a->weight > b->weight ? i : j;
            freed = i + j - kept;
        }
    if (freed >= 0)
        merge(dl_cluster_at(config, state, kept), dl_cluster_at(config, state, freed),
              config->dimensions);
    return freed;
}

dl_assignment dl_clusters_update(const dl_clusters_config *config, dl_real *state,
                                 const dl_real *point, dl_real forgetting)
{
    const int n = config->dimensions;
    dl_cluster *trial = dl_cluster_at(config, state, config->count);
    for (int k = 0; k <= config->count; k++) {
        dl_cluster *cluster = dl_cluster_at(config, state, k);
        if (cluster->weight * forgetting < DL_CLUSTER_LEAST_WEIGHT) continue;
        cluster->weight *= forgetting;
        cluster->squares = forgetting * cluster->squares + DL_TINY;
    }
    state[0] = forgetting * state[0] + 1;

    dl_real to_cluster, apart;
    dl_assignment result = {nearest(config, state, point, &to_cluster), 0, 0};
    dl_cluster *own = dl_cluster_at(config, state, result.cluster);
    dl_cluster *host = dl_cluster_at(config, state, nearest(config, state, centre(trial), &apart));
    const dl_real to_trial = trial->weight > 0 ? distance(centre(trial), point, n) : DL_INFINITY;
    if (dl_min(to_cluster, to_trial) * state[0] > DL_CLUSTER_RESEED * merge_cost(trial, host, n)) {
        merge(host, trial, n);
        state[0] = 1;
        host = own;
    } else if (to_cluster <= to_trial) {
        /* Early points were assigned by poor centres, so later ones pull up to twice as hard. */
        const dl_real extra = forgetting < 1 ? 0
                                             : dl_max(own->weight - DL_CLUSTER_EARLY, 0) /
                                                   (own->weight + DL_CLUSTER_EARLY);
        absorb(own, point, 1 + extra, 0, n);
        own->squares *= 1 - extra / own->weight;
        own->weight -= extra;
        return result;
    }

    absorb(trial, point, 1, 0, n);
    const int freed = make_room(config, state, merge_cost(trial, host, n));
    if (freed >= 0) {
        merge(dl_cluster_at(config, state, freed), trial, n);
        return (dl_assignment){freed, 1, 0};
    }
    result.stranger = distance(centre(trial), centre(host), n) * host->weight >
                      DL_CLUSTER_DISTINCT * host->squares;
    return result;
}
