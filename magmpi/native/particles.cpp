// Python bindings of the loops over particles. _native.pyi describes each function.
#include "arrays.hpp"
#include "friends.hpp"
#include "kernel.hpp"
#include "mesh.hpp"
#include "splat.hpp"

namespace magmpi {
namespace {

MeshShape shape_of(const py::array& mesh) {
    return {std::size_t(mesh.shape(0)), std::size_t(mesh.shape(1)), std::size_t(mesh.shape(2))};
}

py::tuple pair_forces(const Input<double>& rows, std::size_t owned, int bins, float core,
                      bool with_potential) {
    const Forest forest(rows.data(), rows.size() / 4, bins);
    py::array_t<double> forces({py::ssize_t(owned), py::ssize_t(3)});
    const double potential =
        kernel->pair_forces(forest, owned, core, with_potential, forces.mutable_data());
    return py::make_tuple(forces, potential);
}

py::array_t<std::int64_t> friends(const Input<double>& rows, int bins, double length) {
    const Forest forest(rows.data(), rows.size() / 4, bins);
    return release(Friends(forest, rows.size() / 4, length).leaders());
}

}  // namespace

void bind_particles(py::module_& module) {
    module.def("pair_forces", pair_forces);
    module.def("friends", friends);
    module.def("deposit",
               [](const Input<double>& points, const Input<double>& amounts, Output mesh) {
                   deposit(items(points, 3 * amounts.size()), amounts.data(), amounts.size(),
                           shape_of(mesh), writable(mesh, mesh.size()));
               });
    module.def("interpolate", [](const Input<double>& points, const Input<double>& mesh) {
        py::array_t<double> rows({points.size() / 3, py::ssize_t(4)});
        interpolate(points.data(), points.size() / 3, shape_of(mesh), mesh.data(),
                    rows.mutable_data());
        return rows;
    });
    module.def("splat", [](const Input<double>& discs, Output image) {
        const int side = int(image.shape(0));
        double* pixels = writable(image, std::size_t(side) * side);
        for (py::ssize_t k = 0; k < discs.size() / 4; ++k)
            splat(reinterpret_cast<const Disc*>(discs.data())[k], side, pixels);
    });
}

}  // namespace magmpi
