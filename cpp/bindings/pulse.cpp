#include "bindings/bind.hpp"
#include "pulse/bloch.hpp"
#include "pulse/ensemble.hpp"
#include "pulse/refine.hpp"

namespace {

using namespace msso;

// `cost` is a Python function that reads `trial`, writes `slope`, and returns the cost.
template <class R>
std::pair<double, int> minimise_function(const py::function& cost, Vector<R> x, Vector<R> trial,
                                         Vector<const R> slope, Index steps, Index memory, double tolerance) {
  require_shape(trial, x.size());
  require_shape(slope, x.size());
  require(memory > 0, "L-BFGS needs a memory");
  const py::gil_scoped_release release;
  const auto call = [&](const R* point, R* gradient) {
    std::copy_n(point, x.size(), trial.data);
    const py::gil_scoped_acquire gil;
    const R value = R(cost().template cast<double>());
    std::copy_n(slope.data, x.size(), gradient);
    return value;
  };
  return minimise<R>(call, x.data, x.size(), steps, memory, R(tolerance));
}

}  // namespace

void msso::bind_pulse(py::module_& module) {
  bind(module, "spokes_cost", spokes_cost<float>, spokes_cost<double>);
  bind(module, "refine_spokes", refine_spokes<float>, refine_spokes<double>);
  bind(module, "rotation_cost", rotation_cost<float>, rotation_cost<double>);
  bind(module, "refine_rotations", refine_rotations<float>, refine_rotations<double>);
  bind(module, "simulate_bloch", simulate_bloch);
  bind(module, "rotate_ensemble", rotate_ensemble<float>, rotate_ensemble<double>);
  bind(module, "ensemble_adjoint", ensemble_adjoint<float>, ensemble_adjoint<double>);
  module.def("minimise_function", minimise_function<float>);
  module.def("minimise_function", minimise_function<double>);
}
