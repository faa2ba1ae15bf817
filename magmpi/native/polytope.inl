// A convex cell that is cut down one half-space at a time. Compiled once for each vector path.
//
// Three faces meet at each vertex. Half-edge 4v + k leaves vertex v between faces
// face_[4v + k] and face_[4v + k + 1] (slot 3 repeats slot 0), and twin_ is the same edge seen
// from its other end. Coordinates are stored by axis, so one instruction tests several vertices.
// An unused slot has x = NaN, which fails every comparison.

struct Measures {
    double volume;
    double barycentre[3];
    double spread;  // the mean of |y - barycentre|^2
};

class Polytope {
public:
    Polytope() {
        grow_vertices(64);
        grow_planes(64);
    }

    void reset(const Box& box) {
        std::fill_n(x_.data(), used_, UNUSED);
        used_ = alive_ = 8;
        spare_count_ = 0;
        plane_count_ = 6;
        for (int axis = 0; axis < 3; ++axis) {
            planes_[2 * axis] = {{0, 0, 0}, -box.low[axis]};
            planes_[2 * axis + 1] = {{0, 0, 0}, box.high[axis]};
            planes_[2 * axis].normal[axis] = -1;
            planes_[2 * axis + 1].normal[axis] = 1;
        }
        std::fill_n(links_.data(), 6, NO_LINK);
        for (int v = 0; v < 8; ++v) {
            x_[v] = v & 1 ? box.high[0] : box.low[0];
            y_[v] = v & 2 ? box.high[1] : box.low[1];
            z_[v] = v & 4 ? box.high[2] : box.low[2];
        }
        std::copy_n(CUBE.face, 32, face_.data());
        std::copy_n(CUBE.twin, 32, twin_.data());
    }

    bool empty() const { return alive_ == 0; }

    // Whether any vertex lies beyond the plane.
    bool reaches(const Plane& plane) const {
        const Pack a = spread(plane.normal[0]), b = spread(plane.normal[1]);
        const Pack c = spread(plane.normal[2]);
        Pack furthest = spread(-HUGE_VAL);
        for (int v = 0; v < used_; v += LANES)
            furthest = larger(a * load(&x_[v]) + b * load(&y_[v]) + c * load(&z_[v]), furthest);
        return above(furthest, spread(plane.offset + margin(plane)));
    }

    // Keep the part inside the half-space. Returns whether anything was cut off.
    bool clip(const Plane& plane, Link link) {
        const int lost = find_lost(plane);
        if (lost == 0) return false;
        if (lost == alive_) {
            std::fill_n(x_.data(), used_, UNUSED);
            used_ = alive_ = 0;
            return true;
        }
        if (plane_count_ == int(planes_.size())) grow_planes(2 * plane_count_);
        if (used_ + 3 * lost > int(x_.size())) grow_vertices(2 * (used_ + 3 * lost));
        planes_[plane_count_] = plane;
        links_[plane_count_] = link;
        const int made = cut_edges(lost, margin(plane), plane_count_++);
        join_new_vertices(made, margin(plane));
        for (int k = 0; k < lost; ++k) x_[spare_[spare_count_ + k] = lost_[k]] = UNUSED;
        spare_count_ += lost;
        alive_ += made - lost;
        return true;
    }

    // Whether some site of a node could cut the cell: at some vertex v, is the least possible
    // power |v - x|^2 - w over the node below the cell's own? `origin` is the cell's site, in
    // the frame of the node's image.
    bool may_be_cut(const Node& node, const double* origin, double weight) const {
        Pack low[3], high[3], half_slope[3];
        double level = node.ceiling - weight, size = std::fabs(node.ceiling) + std::fabs(weight);
        for (int a = 0; a < 3; ++a) {
            const double corner = node.box.low[a] - origin[a];
            low[a] = spread(corner);
            high[a] = spread(node.box.high[a] - origin[a]);
            half_slope[a] = spread(0.5 * node.slope[a]);
            level -= node.slope[a] * corner;
            size += std::fabs(node.slope[a] * corner);
        }
        const Pack limit = spread(level + 1e-15 * size);
        const double* coordinates[3] = {x_.data(), y_.data(), z_.data()};
        unsigned found = 0;
        for (int v = 0; v < used_; v += LANES) {
            Pack power = spread(0.0);
            for (int a = 0; a < 3; ++a) {
                const Pack ideal = load(coordinates[a] + v) + half_slope[a];
                const Pack best = smaller(larger(ideal, low[a]), high[a]);
                power += best * (best - ideal - ideal);
            }
            found |= above(limit, power);
        }
        return found;
    }

    Box bounds() const {
        Box box;
        const double* coordinates[3] = {x_.data(), y_.data(), z_.data()};
        for (int a = 0; a < 3; ++a) std::tie(box.low[a], box.high[a]) = range(coordinates[a]);
        return box;
    }
    std::pair<double, double> x_range() const { return range(x_.data()); }

    // Sum tetrahedra of (a point near the cell, its foot on a face, an edge of that face).
    // Afterwards `coupling` holds for every plane.
    Measures measure() {
        const int edges = list_edges();
        const int first = edges_[0] >> 2;
        const double o[3] = {x_[first], y_[first], z_[first]};
        for (int p = 0; p < plane_count_; ++p) {
            const double* n = planes_[p].normal;
            const double inverse = 1 / squared_length(n);
            const double foot = planes_[p].offset - (n[0] * o[0] + n[1] * o[1] + n[2] * o[2]);
            sums_[p] = {0.0, foot * inverse, inverse};
        }
        double moment[4] = {0, 0, 0, 0};  // of y on each axis, then of |y|^2
        for (int e = 0; e < edges; ++e) add_edge(edges_[e], o, moment);
        double volume = 0;
        for (int p = 0; p < plane_count_; ++p) {
            const double foot = sums_[p].foot, cone = sums_[p].area * foot;
            volume += cone;
            for (int a = 0; a < 3; ++a) moment[a] += cone * foot * planes_[p].normal[a];
            moment[3] += 3 * cone * foot * foot * squared_length(planes_[p].normal);
        }
        if (!(volume > 0)) return {};
        const double scale = 0.25 / volume;
        const double g[3] = {scale * moment[0], scale * moment[1], scale * moment[2]};
        return {volume / 6,
                {o[0] + g[0], o[1] + g[1], o[2] + g[2]},
                0.4 * scale * moment[3] - squared_length(g)};
    }

    static constexpr int FIRST_CUT = 6;  // the planes before it are the starting box
    int plane_count() const { return plane_count_; }
    Link link(int p) const { return links_[p]; }
    double coupling(int p) const { return 0.25 * sums_[p].area * sums_[p].inverse_square; }
    double squared_area(int p) const { return coupling(p) * sums_[p].area; }

private:
    static constexpr double UNUSED = std::numeric_limits<double>::quiet_NaN();

    struct FaceSums {
        double area;            // twice the area, times the length of the normal
        double foot;            // the foot point, in units of the normal
        double inverse_square;  // of the normal
    };

    // Vertex v has bit `axis` set on the high side. Its faces run the same way round every
    // vertex, such that half-edges go clockwise round their first face, seen from outside.
    struct Cube {
        int face[32], twin[32];
    };
    static constexpr Cube CUBE = {
        {0, 4, 2, 0, 1, 2, 4, 1, 0, 3, 4, 0, 1, 4, 3, 1,
         0, 2, 5, 0, 1, 5, 2, 1, 0, 5, 3, 0, 1, 3, 5, 1},
        {10, 5, 16, 0, 22, 1, 12, 0, 26, 13, 0, 0, 6, 9, 28, 0,
         2, 21, 24, 0, 30, 17, 4, 0, 18, 29, 8, 0, 14, 25, 20, 0}};

    // Vertices are good to a few 1e-16 of the box. One this close to a plane counts as inside,
    // so the many planes that just touch a lattice's cell leave it alone.
    static double margin(const Plane& plane) {
        const double* n = plane.normal;
        return 4e-16 * (std::fabs(n[0]) + std::fabs(n[1]) + std::fabs(n[2]));
    }

    // Fill height_ with each vertex's signed distance, and list those beyond the plane.
    int find_lost(const Plane& plane) {
        const Pack a = spread(plane.normal[0]), b = spread(plane.normal[1]);
        const Pack c = spread(plane.normal[2]), offset = spread(plane.offset);
        const Pack limit = spread(margin(plane));
        const double *x = x_.data(), *y = y_.data(), *z = z_.data();
        double* heights = height_.data();
        int* list = lost_.data();
        int lost = 0;
        for (int v = 0, used = used_; v < used; v += LANES) {
            const Pack height = a * load(x + v) - offset + b * load(y + v) + c * load(z + v);
            store(heights + v, height);
            lost += list_lanes(above(height, limit), v, list + lost);
        }
        return lost;
    }

    // Put a new vertex on every edge from a lost vertex to a kept one.
    int cut_edges(int lost, double limit, int plane) {
        int* __restrict twin = twin_.data();
        int* __restrict face = face_.data();
        int* __restrict edges = edges_.data();
        const double* __restrict height = height_.data();
        double *__restrict x = x_.data(), *__restrict y = y_.data(), *__restrict z = z_.data();
        int made = 0, spares = spare_count_, used = used_;
        for (int k = 0; k < lost; ++k)
            for (int corner = 0; corner < 3; ++corner) {
                const int h = edges[made] = 4 * lost_[k] + corner;
                made += !(height[twin[h] >> 2] > limit);
            }
        for (int e = 0; e < made; ++e) {
            const int h = edges[e], back = twin[h], gone = h >> 2, kept = back >> 2;
            spare_[spares] = used;
            const int fresh = spares == 0, v = spare_[spares -= 1 - fresh];
            used += fresh;
            const double t = std::max(0.0, height[kept] / (height[kept] - height[gone]));
            x[v] = x[kept] + t * (x[gone] - x[kept]);
            y[v] = y[kept] + t * (y[gone] - y[kept]);
            z[v] = z[kept] + t * (z[gone] - z[kept]);
            const int left = face[h], right = face[h + 1];
            face[4 * v] = face[4 * v + 3] = left;
            face[4 * v + 1] = right;
            face[4 * v + 2] = plane;
            twin[4 * v] = back;
            twin[back] = 4 * v;
            made_[e] = entry_of_[left] = v;
        }
        spare_count_ = spares;
        used_ = used;
        return made;
    }

    // Each cut face gets one new edge, from the vertex that has it second to the one that has it
    // first. If rounding cuts a face twice, walk round the faces instead: that gives a closed
    // surface for any set of lost vertices.
    void join_new_vertices(int made, double limit) {
        bool ambiguous = false;
        for (int e = 0; e < made; ++e) {
            const int v = made_[e];
            ambiguous |= entry_of_[face_[4 * v]] != v;
            join(v, entry_of_[face_[4 * v + 1]]);
        }
        if (!ambiguous) return;
        for (int e = 0; e < made; ++e) {
            int h = following(edges_[e]);
            while (height_[twin_[h] >> 2] > limit) h = following(twin_[h]);
            join(made_[e], twin_[twin_[h]] >> 2);
        }
    }
    void join(int v, int next) {
        twin_[4 * v + 1] = 4 * next + 2;
        twin_[4 * next + 2] = 4 * v + 1;
    }
    static int following(int h) { return (h & 3) == 2 ? h - 2 : h + 1; }

    int list_edges() {
        int count = 0;
        for (int v = 0; v < used_; ++v) {
            const bool alive = x_[v] == x_[v];
            for (int corner = 0; corner < 3; ++corner) {
                const int h = edges_[count] = 4 * v + corner;
                count += alive & (h < twin_[h]);
            }
        }
        return count;
    }

    void add_edge(int h, const double* o, double* moment) {
        const int v = h >> 2, u = twin_[h] >> 2, left = face_[h], right = face_[h + 1];
        const double p[3] = {x_[v] - o[0], y_[v] - o[1], z_[v] - o[2]};
        const double q[3] = {x_[u] - o[0], y_[u] - o[1], z_[u] - o[2]};
        const double c[3] = {q[1] * p[2] - q[2] * p[1], q[2] * p[0] - q[0] * p[2],
                             q[0] * p[1] - q[1] * p[0]};
        const double *m = planes_[left].normal, *n = planes_[right].normal;
        const double on_left = c[0] * m[0] + c[1] * m[1] + c[2] * m[2];
        const double on_right = c[0] * n[0] + c[1] * n[1] + c[2] * n[2];
        sums_[left].area += on_left;
        sums_[right].area -= on_right;
        const double volume = on_left * sums_[left].foot - on_right * sums_[right].foot;
        const double both[3] = {p[0] + q[0], p[1] + q[1], p[2] + q[2]};
        for (int a = 0; a < 3; ++a) moment[a] += volume * both[a];
        moment[3] += volume * (squared_length(both) - p[0] * q[0] - p[1] * q[1] - p[2] * q[2]);
    }

    std::pair<double, double> range(const double* values) const {
        Pack low = spread(HUGE_VAL), high = spread(-HUGE_VAL);
        for (int v = 0; v < used_; v += LANES) {
            const Pack value = load(values + v) + spread(0.0) * load(&x_[v]);  // NaN where unused
            low = smaller(value, low);
            high = larger(value, high);
        }
        std::pair<double, double> result = {low[0], high[0]};
        for (int lane = 1; lane < LANES; ++lane)
            result = {std::min(result.first, +low[lane]), std::max(result.second, +high[lane])};
        return result;
    }

    void grow_vertices(int least) {
        const int size = (least + 15) / 16 * 16;
        x_.resize(size, UNUSED);
        for (auto* values : {&y_, &z_, &height_}) values->resize(size);
        for (auto* list : {&lost_, &made_, &spare_}) list->resize(size + 16);
        for (auto* list : {&face_, &twin_, &edges_}) list->resize(4 * size);
    }
    void grow_planes(int size) {
        planes_.resize(size);
        links_.resize(size);
        sums_.resize(size);
        entry_of_.resize(size);
    }

    Aligned<double> x_, y_, z_, height_;
    std::vector<int> face_, twin_, lost_, made_, spare_, edges_, entry_of_;
    std::vector<Plane> planes_;
    std::vector<Link> links_;
    std::vector<FaceSums> sums_;
    int used_ = 0, alive_ = 0, spare_count_ = 0, plane_count_ = 0;
};
