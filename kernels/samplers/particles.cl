## A static model's particle: its parameters, then these planes, then its monitors.
<%! from gpusmc.samplers.cloud import Score %>
enum { ${", ".join(f"{score.name} = {len(model.params.words) + score}" for score in Score)}, OWN_PLANES };
#define PLANE(words, plane) ((words) + (size_t)(plane) * stride)
