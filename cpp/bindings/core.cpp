// The module: joins the core to Python's signals and SciPy's BLAS, then binds each folder's kernels.
#include "bindings/bind.hpp"
#include "core/blas.hpp"
#include "core/cpu.hpp"
#include "core/interrupt.hpp"

namespace {

void raise_pending_signal() {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

void* scipy_routine(const std::string& library, const std::string& name) {
  const auto module = py::module_::import(("scipy.linalg.cython_" + library).c_str());
  return module.attr("__pyx_capi__")[name.c_str()].cast<py::capsule>().get_pointer();
}

}  // namespace

PYBIND11_MODULE(MSSO_MODULE, module) {
  using namespace msso;
  interrupt_hook = raise_pending_signal;
  blas::connect<double>(scipy_routine, "d");
  blas::connect<Complex>(scipy_routine, "z");
  module.def("instruction_sets", [] {
    py::list names;
    for (const auto& name : instruction_sets()) names.append(name);
    return names;
  });
  bind_sparse(module);
  bind_magnitude(module);
  bind_pulse(module);
  bind_recon(module);
}
