#include "bindings/bind.hpp"
#include "pulse/bloch.hpp"
#include "pulse/refine.hpp"

void msso::bind_pulse(py::module_& module) {
  bind(module, "spokes_cost", spokes_cost<float>, spokes_cost<double>);
  bind(module, "refine_spokes", refine_spokes<float>, refine_spokes<double>);
  bind(module, "rotation_cost", rotation_cost<float>, rotation_cost<double>);
  bind(module, "refine_rotations", refine_rotations<float>, refine_rotations<double>);
  bind(module, "simulate_bloch", simulate_bloch);
}
