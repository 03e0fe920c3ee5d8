#include "bindings/bind.hpp"
#include "magnitude/sweeps.hpp"

void msso::bind_magnitude(py::module_& module) {
  bind(module, "sweep_phases", sweep_phases<double>, sweep_phases<Complex>);
  bind(module, "sweep_magnitudes", sweep_magnitudes<double>, sweep_magnitudes<Complex>);
  bind(module, "sweep_sparse_phases", sweep_sparse_phases<double>, sweep_sparse_phases<Complex>);
  bind(module, "sweep_sparse_magnitudes", sweep_sparse_magnitudes<double>, sweep_sparse_magnitudes<Complex>);
}
