#include "bindings/bind.hpp"
#include "recon/coils.hpp"
#include "recon/derivatives.hpp"
#include "recon/lifting.hpp"
#include "recon/pcg.hpp"

namespace {

using namespace msso;

// `result` keeps the returned array alive while the kernel uses it.
template <class R>
Operator<R> as_operator(const py::object& callable, py::object& result) {
  if (callable.is_none()) return {};
  return [&] {
    const py::gil_scoped_acquire gil;
    result = py::none();
    result = callable();
    return result.cast<Cube<R>>();
  };
}

template <class R>
Index solve(const py::function& normal, const py::object& precondition, Cube<const R> jacobi,
            Field<const R> weights, Index parts, Cube<R> x, Cube<R> residual, Cube<R> direction, Index steps,
            double tolerance, int threads) {
  py::object result;
  const auto apply = as_operator<R>(normal, result), invert = as_operator<R>(precondition, result);
  const py::gil_scoped_release release;
  return conjugate_gradients(apply, invert, jacobi, weights, parts, x, residual, direction, steps, tolerance,
                             threads);
}

}  // namespace

void msso::bind_recon(py::module_& module) {
  bind(module, "add_diffusion", add_diffusion<float>, add_diffusion<double>);
  bind(module, "split_gradient", split_gradient<float>, split_gradient<double>);
  bind(module, "merge_gradient", merge_gradient<float>, merge_gradient<double>);
  bind(module, "spectral_gradient", spectral_gradient<float>, spectral_gradient<double>);
  bind(module, "spectral_divergence", spectral_divergence<float>, spectral_divergence<double>);
  bind(module, "spread_coils", spread_coils<float>, spread_coils<double>);
  bind(module, "gather_coils", gather_coils<float>, gather_coils<double>);
  bind(module, "lifted_gram", lifted_gram<float>, lifted_gram<double>);
  bind(module, "lifted_sums", lifted_sums<float>, lifted_sums<double>);
  module.def("conjugate_gradients", solve<float>).def("conjugate_gradients", solve<double>);
}
