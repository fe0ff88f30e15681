// A vehicle scores `beams` ranges against a table of distances to the nearest wall.
struct State { real east, north, heading; };
struct Data  { real range; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->heading = uniform_rng(rng, -M_PI, M_PI); }

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->heading += normal_rng(rng, 0, 0.1);
    s->east += normal_rng(rng, cos(s->heading), 0.1);
    s->north += normal_rng(rng, sin(s->heading), 0.1);
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real sum = 0;
    for (int beam = 0; beam < ${beams}; beam++) {
        real towards = s->heading + 2 * M_PI * beam / ${beams};
        int column = clamp((int)(s->east + d->range * cos(towards)), 0, p->gaps_columns - 1);
        int row = clamp((int)(s->north + d->range * sin(towards)), 0, p->gaps_rows - 1);
        sum += normal_lpdf(p->gaps[row * p->gaps_columns + column], 0, 3);
    }
    return sum;
}
