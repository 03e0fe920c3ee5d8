// BLAS and LAPACK through function pointers that the host program supplies.
#pragma once

#include <algorithm>
#include <climits>
#include <functional>
#include <string>

#include "core/scalar.hpp"
#include "core/view.hpp"

namespace msso::blas {

// Routines of one scalar type, with Fortran's signatures.
template <class T>
struct Routines {
  using In = const T*;
  using Int = const int*;
  using Flag = const char*;
  void (*gemm)(Flag, Flag, Int, Int, Int, In, In, Int, In, Int, In, T*, Int);
  void (*gemv)(Flag, Int, Int, In, In, Int, In, Int, In, T*, Int);
};

template <class T>
inline Routines<T> routines{};

using Lookup = std::function<void*(const std::string& library, const std::string& name)>;

template <class T>
void connect(const Lookup& lookup, const std::string& prefix) {
  const auto find = [&]<class F>(F& routine, const char* library, const char* name) {
    routine = reinterpret_cast<F>(lookup(library, prefix + name));
  };
  find(routines<T>.gemm, "blas", "gemm");
  find(routines<T>.gemv, "blas", "gemv");
}

inline int narrow(Index extent) {
  require(extent <= INT_MAX, "an axis is too long for 32-bit BLAS");
  return int(extent);
}

enum class Op : char { plain = 'N', adjoint = 'C' };

// c = alpha a op(b) + beta c, all stored by rows.
template <class T>
void multiply(T alpha, Matrix<const T> a, Matrix<const T> b, Op op, T beta, Matrix<T> c) {
  const int m = narrow(c.shape[0]), n = narrow(c.shape[1]), k = narrow(a.shape[1]), one = 1;
  require_shape(a, m, k);
  op == Op::plain ? require_shape(b, k, n) : require_shape(b, n, k);
  if (m == 0 || n == 0) return;
  const int lda = std::max(k, 1), ldb = std::max(narrow(b.shape[1]), 1);
  const char flag = char(op);
  if (m == 1 && k > 0) {
    const int columns = narrow(b.shape[0]);
    routines<T>.gemv(&flag, &ldb, &columns, &alpha, b.data, &ldb, a.data, &one, &beta, c.data, &one);
  } else {
    routines<T>.gemm(&flag, "N", &n, &m, &k, &alpha, b.data, &ldb, a.data, &lda, &beta, c.data, &n);
  }
}

}  // namespace msso::blas
