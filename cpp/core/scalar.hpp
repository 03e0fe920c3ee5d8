// One spelling for real and complex numbers.
#pragma once

#include <complex>

namespace msso {

using Complex = std::complex<double>;

template <class T>
using Real = decltype(std::abs(T{}));

template <class T>
inline constexpr bool is_complex = !std::is_same_v<std::remove_const_t<T>, Real<T>>;

template <class T>
T conjugate(T x) {
  if constexpr (is_complex<T>) return {x.real(), -x.imag()};
  return x;
}

template <class T>
Real<T> squared(T x) {
  return std::real(x) * std::real(x) + std::imag(x) * std::imag(x);
}

}  // namespace msso
