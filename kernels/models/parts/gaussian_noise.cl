## A Gaussian step seen through Gaussian noise, with the optimal proposal. The including file also defines noise_sd.
<%page args="x='x'"/>
<%include file="gaussian_step.cl" args="x=x"/>
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->${x}, noise_sd(p)); }

void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, s->${x}, noise_sd(p)); }

real condition(State *s, real mean, real sd, const Params *p, const Data *d, Rng *rng) {
    real gain = sd * sd / (sd * sd + noise_sd(p) * noise_sd(p));
    real centre = mean + gain * (d->y - mean), spread = noise_sd(p) * sqrt(gain);
    s->${x} = normal_rng(rng, centre, spread);
    return normal_lpdf(s->${x}, mean, sd) - normal_lpdf(s->${x}, centre, spread);
}

real propose_init(State *s, const Params *p, const Data *d, Rng *rng) { return condition(s, start_mean(p), start_sd(p), p, d, rng); }

real propose(State *s, const Params *p, const Data *d, Rng *rng) { return condition(s, step_mean(s->${x}, p, d), step_sd(p), p, d, rng); }

real log_lookahead(const State *s, const Params *p, const Data *next) {
    return normal_lpdf(next->y, step_mean(s->${x}, p, next), hypot(step_sd(p), noise_sd(p)));
}
