## A scalar state that takes Gaussian steps. The including file defines start_mean, start_sd, step_mean and step_sd.
<%page args="x='x'"/>
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->${x} = normal_rng(rng, start_mean(p), start_sd(p)); }

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->${x} = normal_rng(rng, step_mean(s->${x}, p, d), step_sd(p));
}

real log_init(const State *s, const Params *p, const Data *d) { return normal_lpdf(s->${x}, start_mean(p), start_sd(p)); }

real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    return normal_lpdf(s->${x}, step_mean(previous->${x}, p, d), step_sd(p));
}
