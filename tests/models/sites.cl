// Five sites in a line, each pulled towards the one before. `visits` counts a site's steps above zero, and `clock` all steps.
struct State  { real x[5]; int visits[5][2], clock; };
struct Params { real coupling = 0, noise = 1; };
struct Data   { real y[5]; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { for (int u = 0; u < 5; u++) s->x[u] = normal_rng(rng, 0, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int u = 4; u >= 0; u--) {
        s->x[u] = normal_rng(rng, 0.7 * s->x[u] + (u ? p->coupling * s->x[u - 1] : 0), 1);
        s->visits[u][s->x[u] > 0]++;
    }
    s->clock++;
}
real log_likelihood_unit(const State *s, const Params *p, const Data *d, int unit) {
    return is_missing(d->y[unit]) ? 0 : normal_lpdf(d->y[unit], s->x[unit], p->noise);
}
