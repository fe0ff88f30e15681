// A random walk seen through Gaussian noise. The defaults and priors suit the Nile's annual flow.
struct State  { real level; };
struct Params { real log_sd_level = 3.65, log_sd_noise = 4.81; };
struct Data   { real y; };

real start_mean(const Params *p) { return ${context.get("start_mean", 1000)}; }
real start_sd(const Params *p) { return ${context.get("start_sd", 200)}; }
real step_mean(real level, const Params *p, const Data *d) { return level; }
real step_sd(const Params *p) { return exp(p->log_sd_level); }
real noise_sd(const Params *p) { return exp(p->log_sd_noise); }
<%include file="parts/gaussian_noise.cl" args="x='level'"/>

void sample_prior(Params *p, Rng *rng) {
    p->log_sd_level = 4 + normal_rng(rng, 0, 1);
    p->log_sd_noise = 4 + normal_rng(rng, 0, 1);
}

real log_prior(const Params *p) { return normal_lpdf(p->log_sd_level - 4, 0, 1) + normal_lpdf(p->log_sd_noise - 4, 0, 1); }
