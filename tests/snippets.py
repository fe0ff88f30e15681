"""Small models, written from their parts."""

MOVE = "(State *s, const Params *p, const Data *d, Rng *rng)"
DENSITY = "real log_transition(const State *s, const State *previous, const Params *p, const Data *d)"


def dynamic(
    state="real x;", params="real a = 1;", data="real y;", init="", step="", score="0", observe="", top="", more=""
):
    return f"""{top}
struct State {{ {state} }};
struct Params {{ {params} }};
struct Data {{ {data} }};
void init{MOVE} {{ {init} }}
void transition{MOVE} {{ {step} }}
real log_likelihood(const State *s, const Params *p, const Data *d) {{ return {score}; }}
void observe(Data *d, const State *s, const Params *p, Rng *rng) {{ {observe} }}
{more}
"""


def static(params, draw, prior, score, data="real y;", more=""):
    return f"""struct Params {{ {params} }};
struct Data {{ {data} }};
void sample_prior(Params *p, Rng *rng) {{ {draw} }}
real log_prior(const Params *p) {{ return {prior}; }}
real log_likelihood(const Params *p, const Data *d) {{ return {score}; }}
{more}
"""
