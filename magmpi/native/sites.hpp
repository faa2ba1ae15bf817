// Weighted points in the periodic unit box, and links between them.
#pragma once

#include <cmath>
#include <cstdint>

namespace magmpi {

// Coordinates lie in [0, 1) on a grid of 2^-50, so differences and periodic shifts are exact:
// the two cells of a face see the very same plane.
struct alignas(32) Site {
    double x[3];
    double weight;
};

// A link names one periodic image of a site: (index << 3) | one "wrapped" bit for each axis.
// A cell lies within half a box of its site, so on each axis only two images of another site can
// touch it: the one at the plain difference d, and the wrapped one at d - sign(d). The link back
// has the same bits, and two links in a row combine by exclusive or.
using Link = std::uint32_t;
constexpr Link NO_LINK = ~Link{0};
constexpr std::int64_t MAX_SITES = (std::int64_t{1} << 29) - 1;

inline Link make_link(std::uint32_t index, unsigned wraps) { return index << 3 | wraps; }
inline std::uint32_t index_of(Link link) { return link >> 3; }
inline unsigned wraps_of(Link link) { return link & 7; }

inline double dot(const double* a, const double* b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}
inline double squared_length(const double* d) { return dot(d, d); }

// The half-space normal . y <= offset, with y measured from the cell's own site.
struct Plane {
    double normal[3];
    double offset;
};

// |y|^2 - w <= |y - d|^2 - w'  is  d . y <= (|d|^2 + w - w') / 2.
__attribute__((always_inline)) inline Plane bisector(const Site& own, const Site& other,
                                                     unsigned wraps) {
    double d[3] = {other.x[0] - own.x[0], other.x[1] - own.x[1], other.x[2] - own.x[2]};
    if (wraps)
        for (int axis = 0; axis < 3; ++axis)
            if (wraps >> axis & 1) d[axis] -= std::copysign(1.0, d[axis]);
    return {{d[0], d[1], d[2]}, 0.5 * (squared_length(d) + (own.weight - other.weight))};
}

// The bits that select the image of `other` nearest to `own`.
inline unsigned nearest_wraps(const Site& own, const Site& other) {
    unsigned wraps = 0;
    for (int axis = 0; axis < 3; ++axis)
        wraps |= unsigned(std::fabs(other.x[axis] - own.x[axis]) > 0.5) << axis;
    return wraps;
}

struct Box {
    double low[3], high[3];
};

}  // namespace magmpi
