// One vector path: everything below is compiled for packs of MAGMPI_LANES doubles.

constexpr int LANES = MAGMPI_LANES;

#include "lanes.inl"
#include "polytope.inl"
#include "measure.inl"
#include "search.inl"
#include "builder.inl"
#include "softmin.inl"

constexpr Kernel KERNEL = {LANES == 8   ? "avx512"
                           : LANES == 4 ? "avx2"
                                        : "portable",
                           build,
                           probe,
                           bound,
                           inflate,
                           soft_minimum};

#undef MAGMPI_LANES
