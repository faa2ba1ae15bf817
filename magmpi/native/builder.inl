// Finds the sites that shape a cell. Compiled once for each vector path.

constexpr Box HALF_BOX = {{-0.5, -0.5, -0.5}, {0.5, 0.5, 0.5}};  // cut out by a site's own images

class Builder {
public:
    explicit Builder(Diagram& diagram)
        : diagram_(diagram), sites_(diagram.sites.data()), seen_(diagram.seen.data()) {}

    void shape(std::uint32_t i, Search search) {
        start(sites_[i], HALF_BOX);
        const Row known = diagram_.faces[i];
        for (int k = 0; k < known.count; ++k) {
            seen_[index_of(known.links[k])] = tag_ | wraps_of(known.links[k]);
            __builtin_prefetch(&sites_[index_of(known.links[k])]);
        }
        seen_[i] = tag_;
        for (int k = 0; k < known.count && !cell_.empty(); ++k) clip(known.links[k]);
        if (search == Search::nearby) search_rows();
        if (search == Search::exact) search_tree();
    }

    void probe(const Site& site, const Box& box, std::vector<Link>& found) {
        start(site, box);
        search_tree();
        if (cell_.empty()) {
            // No face is left to name, and it takes all these planes to empty the cell.
            for (int p = Polytope::FIRST_CUT; p < cell_.plane_count(); ++p)
                found.push_back(cell_.link(p));
            found.push_back(last_cut_);
            return;
        }
        collect_faces(cell_.measure().volume);
        found.insert(found.end(), links_.begin(), links_.begin() + face_count_);
    }

    // Measure the cell just shaped and write it into the diagram. Returns its volume.
    double record(std::uint32_t i) {
        const Measures measures = cell_.empty() ? Measures{} : cell_.measure();
        diagram_.volumes[i] = measures.volume;
        std::copy_n(measures.barycentre, 3, &diagram_.offsets[3 * std::size_t(i)]);
        diagram_.spreads[i] = float(measures.spread);
        diagram_.unsettle_neighbours(i);
        if (measures.volume == 0) {
            diagram_.faces.turn_into_hints(i);
            for (int p = Polytope::FIRST_CUT; p < cell_.plane_count(); ++p)
                diagram_.faces.add_hint(i, cell_.link(p));
            if (cell_.empty()) diagram_.faces.add_hint(i, last_cut_);
            return 0.0;
        }
        collect_faces(measures.volume);
        diagram_.faces.assign(i, links_.data(), couplings_.data(), face_count_);
        if (diagram_.has_peers) {
            const auto [low, high] = cell_.x_range();
            diagram_.cover(own_.x[0] + low, own_.x[0] + high);
            const auto is_ghost = [&](Link link) { return index_of(link) >= diagram_.owned; };
            if (std::any_of(links_.begin(), links_.begin() + face_count_, is_ghost))
                diagram_.flags[i] |= BORDER;
        }
        return measures.volume;
    }

    // Raise the weight of a small or empty cell until it has about this volume.
    void inflate(std::uint32_t i, double volume) {
        double& weight = diagram_.sites[i].weight;
        double low = weight, high = HUGE_VAL, step = HUGE_VAL;
        const Row row = diagram_.faces[i];
        for (int k = 0; k < row.count; ++k) {
            const Plane plane = bisector(sites_[i], sites_[index_of(row.links[k])], wraps_of(row.links[k]));
            step = std::min(step, std::sqrt(squared_length(plane.normal)));
        }
        step = std::min(step, 1.0) * std::cbrt(volume);  // moves the nearest site's face by half a cell
        for (int trial = 0; trial < 60; ++trial, step *= 2) {
            weight = high == HUGE_VAL ? low + step : 0.5 * (low + high);
            shape(i, Search::nearby);
            const double found = cell_.empty() ? 0.0 : cell_.measure().volume;
            if (found > 0.6 * volume && found < 1.4 * volume) break;
            (found < volume ? low : high) = weight;
        }
    }

    Box bounds() const { return cell_.bounds(); }

private:
    void start(const Site& site, const Box& box) {
        own_ = site;
        tag_ = diagram_.next_tag();
        cell_.reset(box);
    }

    Plane plane_of(Link link) const {
        return bisector(own_, sites_[index_of(link)], wraps_of(link));
    }
    void clip(Link link) {
        if (cell_.clip(plane_of(link), link)) last_cut_ = link;
    }

    // Try the neighbours of every site that has cut the cell, including those that do so now.
    // This is fast and nearly always enough; Diagram::compare finds where it was not.
    void search_rows() {
        int next = Polytope::FIRST_CUT;
        while (next < cell_.plane_count() && !cell_.empty()) {
            int count = 0;
            for (const int end = cell_.plane_count(); next < end; ++next)
                count = add_unseen(cell_.link(next), count);
            try_candidates(count);
        }
    }

    int add_unseen(Link via, int count) {
        const Row row = diagram_.faces[index_of(via)];
        if (count + row.count > int(candidates_.size())) candidates_.resize(2 * (count + row.count));
        Link* __restrict candidates = candidates_.data();
        std::uint32_t* __restrict seen = seen_;
        const std::uint32_t tag = tag_, wraps = wraps_of(via);
        for (int k = 0; k < row.count; ++k) {
            const Link link = candidates[count] = row.links[k] ^ wraps;
            const std::uint32_t mark = tag | wraps_of(link);
            count += seen[index_of(link)] != mark;
            seen[index_of(link)] = mark;
        }
        return count;
    }

    void try_candidates(int count) {
        for (int k = 0; k < count; ++k)
            if (cell_.reaches(plane_of(candidates_[k])) && is_new(candidates_[k]))
                clip(candidates_[k]);
    }

    // In a small box a site comes up in several images, and seen_ remembers only the last. A
    // site's own images are the starting box, and have no link.
    bool is_new(Link link) const {
        const double* x = sites_[index_of(link)].x;
        if (wraps_of(link) && x[0] == own_.x[0] && x[1] == own_.x[1] && x[2] == own_.x[2])
            return false;
        bool known = false;
        for (int p = Polytope::FIRST_CUT; p < cell_.plane_count(); ++p)
            known |= cell_.link(p) == link;
        return !known;
    }

    // Visit every node that could hold a site that cuts the cell, in all 27 images of the box.
    void search_tree() {
        if (diagram_.tree.nodes.empty()) return;
        aim();
        for (int image = 0; image < 27 && !cell_.empty(); ++image) {
            wraps_ = 0;
            for (int axis = 0, rest = image; axis < 3; ++axis, rest /= 3) {
                const int shift = rest % 3 == 2 ? -1 : rest % 3;
                origin_[axis] = own_.x[axis] - shift;
                wraps_ |= unsigned(shift != 0) << axis;
            }
            visit(diagram_.tree.nodes[0]);
        }
    }

    void visit(const Node& node) {
        if (!cell_.may_be_cut(node, origin_, own_.weight)) return;
        if (node.child) {
            const Node* children = &diagram_.tree.nodes[node.child];
            const bool second_first = least_power(children[1]) < least_power(children[0]);
            visit(children[second_first]);
            visit(children[!second_first]);
            return;
        }
        if (candidates_.size() < node.end - node.begin) candidates_.resize(node.end - node.begin);
        int count = 0;
        for (std::uint32_t k = node.begin; k < node.end; ++k) {
            const std::uint32_t j = diagram_.tree.order[k];
            candidates_[count] = make_link(j, wraps_);
            count += seen_[j] != (tag_ | wraps_);
        }
        try_candidates(count);
    }

    // The search goes first where the cell is likely to be: the slope of the weights tells.
    void aim() {
        const Node* nodes = diagram_.tree.nodes.data();
        const Node* node = nodes;
        while (node->child && node->end - node->begin > 64) {
            const Box& box = nodes[node->child].box;
            const double* x = own_.x;
            node = &nodes[node->child +
                          (x[0] > box.high[0] || x[1] > box.high[1] || x[2] > box.high[2])];
        }
        for (int a = 0; a < 3; ++a) target_[a] = -0.5 * node->slope[a];
    }

    double least_power(const Node& node) const {
        double power = -node.ceiling;
        for (int a = 0; a < 3; ++a) {
            const double low = node.box.low[a] - origin_[a], high = node.box.high[a] - origin_[a];
            const double best = std::min(std::max(target_[a] + 0.5 * node.slope[a], low), high);
            power += (best - target_[a]) * (best - target_[a]) - node.slope[a] * (best - low);
        }
        return power;
    }

    // Faces with no more area than rounding gives are left out.
    void collect_faces(double volume) {
        const std::size_t planes = cell_.plane_count();
        if (links_.size() < planes) links_.resize(2 * planes), couplings_.resize(2 * planes);
        const double least = 1e-72 * volume * volume * volume * volume;
        int count = 0;
        for (int p = Polytope::FIRST_CUT; p < int(planes); ++p) {
            const double coupling = cell_.coupling(p), square = cell_.squared_area(p);
            links_[count] = cell_.link(p);
            couplings_[count] = float(coupling);
            count += (coupling > 0) & (square * square * square > least);
        }
        face_count_ = count;
    }

    Diagram& diagram_;
    const Site* sites_;
    std::uint32_t* seen_;  // tag_ | wraps for the sites that this cell has tried
    std::uint32_t tag_ = 0;
    Polytope cell_;
    Site own_;
    Link last_cut_ = NO_LINK;
    std::vector<Link> candidates_, links_;
    std::vector<float> couplings_;
    int face_count_ = 0;
    double origin_[3], target_[3];
    unsigned wraps_ = 0;
};

inline bool build(Diagram& diagram, Search search, double floor) {
    Builder builder(diagram);
    for (std::uint32_t i = 0; i < diagram.owned; ++i) {
        if (!(diagram.flags[i] & STALE)) continue;
        builder.shape(i, search);
        const double volume = builder.record(i);
        diagram.flags[i] = (diagram.flags[i] & ~STALE) | UNSETTLED;
        ++diagram.cells_built;
        if (volume < floor) return false;
    }
    return true;
}

inline void probe(Diagram& diagram, const Probe* probes, std::size_t count, Replies& replies) {
    Builder builder(diagram);
    for (std::size_t k = 0; k < count; ++k) {
        const double* p = probes[k].site;
        builder.probe({{p[0], p[1], p[2]}, p[3]}, probes[k].box, replies.links);
        replies.askers.resize(replies.links.size(), std::int64_t(k));
    }
}

inline void bound(Diagram& diagram, const std::int64_t* cells, std::size_t count, Box* boxes) {
    Builder builder(diagram);
    for (std::size_t k = 0; k < count; ++k) {
        builder.shape(std::uint32_t(cells[k]), Search::known);
        boxes[k] = builder.bounds();
    }
}

// Each cell sees the weights found before it, so that two do not claim the same room.
inline void inflate(Diagram& diagram, const std::int64_t* cells, const double* volumes,
                    std::size_t count, double* weights) {
    Builder builder(diagram);
    for (std::size_t k = 0; k < count; ++k) {
        weights[k] = diagram.sites[cells[k]].weight;
        builder.inflate(std::uint32_t(cells[k]), volumes[k]);
    }
    for (std::size_t k = 0; k < count; ++k) std::swap(weights[k], diagram.sites[cells[k]].weight);
}
