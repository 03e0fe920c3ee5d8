#include "bindings/bind.hpp"
#include "sparse/blocks.hpp"
#include "sparse/pursuit.hpp"
#include "sparse/sweeps.hpp"

void msso::bind_sparse(py::module_& module) {
  bind(module, "multiply_systems", multiply_systems<double>, multiply_systems<Complex>);
  bind(module, "gather_blocks", gather_blocks<double>, gather_blocks<Complex>);
  bind(module, "block_grams", block_grams<double>, block_grams<Complex>);
  bind(module, "extend_basis", extend_basis<double>, extend_basis<Complex>);
  bind(module, "project_blocks", project_blocks<double>, project_blocks<Complex>);
  bind(module, "block_gains", block_gains<double>, block_gains<Complex>);
  bind(module, "sweep_rows", sweep_rows<double>, sweep_rows<Complex>);
  bind(module, "gate_rows", gate_rows<double>, gate_rows<Complex>);
  bind(module, "sweep_columns", sweep_columns<double>, sweep_columns<Complex>);
}
