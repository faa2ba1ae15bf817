// One vector path: every .inl file is compiled for packs of MAGMPI_LANES doubles.

constexpr int LANES = MAGMPI_LANES;

#include "lanes.inl"
#include "vertices.inl"
#include "polytope.inl"
#include "measure.inl"
#include "polygon.inl"
#include "softmin.inl"
#include "pairs.inl"

// The search for a cell's neighbours is the same in two dimensions and in three.
namespace solid {
using Cell = Polytope;
using Measure = PolytopeMeasure;
#include "search.inl"
#include "builder.inl"
}  // namespace solid

namespace flat {
using Cell = Polygon;
using Measure = PolygonMeasure;
#include "search.inl"
#include "builder.inl"
}  // namespace flat

constexpr const char* NAME = LANES == 8 ? "avx512" : LANES == 4 ? "avx2" : "portable";
constexpr Kernel KERNEL = {NAME, solid::KERNEL, flat::KERNEL, soft_minimum, pair_forces};

#undef MAGMPI_LANES
