#include <pybind11/stl.h>

#include "bindings/bind.hpp"
#include "sparse/active_set.hpp"
#include "sparse/candidates.hpp"
#include "sparse/descent.hpp"

namespace {

using namespace msso;

// Calls a Python function with copies of `given`, and copies the array that it returns. None gives false.
template <class T, int Rank, class... Given>
bool call_back(py::handle function, View<T, Rank> result, Given... given) {
  const py::gil_scoped_acquire gil;
  const py::object returned = function(py::array(given.shape, given.data)...);
  if (returned.is_none()) return false;
  const auto array = returned.cast<py::array_t<T, py::array::c_style | py::array::forcecast>>();
  require(array.size() == result.size(), "a callback returned an array of the wrong size");
  std::copy_n(array.data(), result.size(), result.data);
  return true;
}

// `source` is an array (P, M, N), or a tuple of that shape and the three functions of `Systems`.
template <class T>
Systems<T> systems_of(const py::object& source, int threads) {
  if (!py::isinstance<py::tuple>(source)) return dense_systems(source.cast<Cube<const T>>(), threads);
  const auto [shape, multiply, gather, grams] =
      source.cast<std::tuple<std::array<Index, 3>, py::handle, py::handle, py::handle>>();
  const auto checked = [](py::handle function, auto... arguments) {
    require(call_back(function, arguments...), "the systems returned None");
  };
  return {
      shape[0],
      shape[1],
      shape[2],
      [=, f = multiply](Matrix<const T> vectors, Cube<T> products) { checked(f, products, vectors); },
      [=, f = gather](Vector<const std::int64_t> indices, Cube<T> blocks) { checked(f, blocks, indices); },
      [=, f = grams](Cube<T> all) { checked(f, all); }};
}

// The problem keeps `source` alive. Its last owner is always a Python object, so it ends with the GIL held.
template <class T>
Basis<T> new_basis(const py::object& source, Vector<const T> data, double ridge, Index capacity,
                   int threads) {
  SparseProblem<T> problem{systems_of<T>(source, threads), {data.data, data.data + data.size()}, ridge};
  require_shape(data, problem.systems.length);
  require(capacity > 0 && problem.systems.width > 0 && problem.systems.count > 0, "the problem is empty");
  return {
      {new SparseProblem<T>(std::move(problem)), [source](const SparseProblem<T>* owned) { delete owned; }},
      capacity};
}

template <class T>
void bind_pursuit(py::module_& module, const char* basis_name, const char* candidates_name) {
  const py::call_guard<py::gil_scoped_release> free;
  py::class_<Basis<T>>(module, basis_name, py::module_local())
      .def_property_readonly("support", &Basis<T>::support)
      .def_property_readonly("rank", &Basis<T>::rank)
      .def_property_readonly("residual_norm", &Basis<T>::residual_norm)
      .def("copy", [](const Basis<T>& self) { return self; })
      .def("add", &Basis<T>::add, free)
      .def("remove", &Basis<T>::remove, free)
      .def("fit", &Basis<T>::fit, free);
  py::class_<Candidates<T>>(module, candidates_name, py::module_local())
      .def_property_readonly("rank", &Candidates<T>::rank)
      .def("copy", [](const Candidates<T>& self) { return self; })
      .def("best", &Candidates<T>::best, free)
      .def("project", &Candidates<T>::project, free)
      .def("release", &Candidates<T>::release, free)
      .def("correlate", &Candidates<T>::correlate, free)
      .def("subtract", &Candidates<T>::subtract, free);
  module.def("Basis", new_basis<T>);
  bind(module, "Candidates", [](const Basis<T>& basis) { return Candidates<T>(basis); });
}

// The same descent, with a Python function or None as its ridge solver.
template <class T, class... Arguments>
auto calling_back(Descent (*descent)(RidgeSolver<T>, Arguments...)) {
  return [descent](py::handle ridge, Arguments... arguments) {
    RidgeSolver<T> solve;
    if (!ridge.is_none())
      solve = [=](Vector<const double> variances, Matrix<T> weights) {
        return call_back(ridge, weights, variances);
      };
    return descent(solve, arguments...);
  };
}

}  // namespace

void msso::bind_sparse(py::module_& module) {
  bind(module, "multiply_systems", multiply_systems<double>, multiply_systems<Complex>);
  bind(module, "gather_blocks", gather_blocks<double>, gather_blocks<Complex>);
  bind(module, "block_grams", block_grams<double>, block_grams<Complex>);
  bind_pursuit<double>(module, "_RealBasis", "_RealCandidates");
  bind_pursuit<Complex>(module, "_ComplexBasis", "_ComplexCandidates");
  bind(module, "duality_gap", duality_gap<double>, duality_gap<Complex>);
  bind(module, "descend_on_gram", calling_back(descend_on_gram<double>),
       calling_back(descend_on_gram<Complex>));
  bind(module, "descend_on_dense", calling_back(descend_on_dense<double>),
       calling_back(descend_on_dense<Complex>));
  bind(module, "descend_on_sparse", calling_back(descend_on_sparse<double>),
       calling_back(descend_on_sparse<Complex>));
  bind(module, "project_outputs", project_outputs<double>, project_outputs<Complex>);
  bind(module, "minimise_by_active_set", minimise_by_active_set);
}
