// Passes NumPy arrays to kernels as views. An array of another type or layout is refused, never copied.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "core/view.hpp"

namespace py = pybind11;

template <class T, int Rank>
struct pybind11::detail::type_caster<msso::View<T, Rank>> {
  using Type = msso::View<T, Rank>;
  PYBIND11_TYPE_CASTER(Type, const_name("numpy.ndarray"));

  bool load(handle source, bool) {
    if (!array_t<std::remove_const_t<T>, array::c_style>::check_(source)) return false;
    const auto given = reinterpret_borrow<array>(source);
    const bool aligned =
        given.size() == 0 || reinterpret_cast<std::uintptr_t>(given.data()) % alignof(T) == 0;
    if (given.ndim() != Rank || !aligned || !(std::is_const_v<T> || given.writeable())) return false;
    value.data = static_cast<T*>(const_cast<void*>(given.data()));
    for (int axis = 0; axis < Rank; ++axis) value.shape[axis] = given.shape(axis);
    return true;
  }
};

namespace msso {

// Binds the overloads of one kernel, to run without the GIL.
template <class... Kernel>
void bind(py::module_& module, const char* name, Kernel... overloads) {
  (module.def(name, overloads, py::call_guard<py::gil_scoped_release>()), ...);
}

void bind_sparse(py::module_& module);
void bind_magnitude(py::module_& module);
void bind_pulse(py::module_& module);
void bind_recon(py::module_& module);

}  // namespace msso
