// Unit normal observations of an unknown mean with a normal prior.
struct Params { real mean; };
struct Data   { real y; };

void sample_prior(Params *p, Rng *rng) { p->mean = normal_rng(rng, 0, ${context.get("sd", 1)}); }
real log_prior(const Params *p) { return normal_lpdf(p->mean, 0, ${context.get("sd", 1)}); }
real log_likelihood(const Params *p, const Data *d) { return normal_lpdf(d->y, p->mean, 1); }

void square(real *out, const Params *p) { out[0] = p->mean * p->mean; }
real stroll(Params *p, Rng *rng) { p->mean += normal_rng(rng, 0, 0.5); return 0; }
