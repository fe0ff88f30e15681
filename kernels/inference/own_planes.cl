## A panel's units take turns in one swarm. Each keeps its own parameters' planes aside, as (units, members, words, stride).
<%include file="/library/engine.cl"/>
KERNEL void exchange_planes(GLOBAL real *states, GLOBAL real *aside, GLOBAL const int *chosen, u64 aside_offset, int words, int planes,
                            int stride, int n, int putting_aside) {
    size_t member = TEAM / tiles_of(n);
    int tile = TEAM % tiles_of(n);
    for (int k = 0; k < words; k++) {
        GLOBAL real *own = states + (member * planes + chosen[k]) * stride + tile * TILE;
        GLOBAL real *kept = aside + aside_offset + (member * words + k) * stride + tile * TILE;
        EACH(i, PADDED(count_in(tile, n)))
            if (putting_aside) kept[i] = own[i];
            else own[i] = kept[i];
    }
}
