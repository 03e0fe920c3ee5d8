// BLAS and LAPACK through function pointers that the host program supplies.
#pragma once

#include <algorithm>
#include <climits>
#include <functional>
#include <string>
#include <vector>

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
  void (*herk)(Flag, Flag, Int, Int, const double*, In, Int, const double*, T*, Int);
  void (*posv)(Flag, Int, Int, T*, Int, T*, Int, int*);
  void (*gels)(Flag, Int, Int, Int, T*, Int, T*, Int, T*, Int, int*);
  using Syev = void (*)(Flag, Flag, Int, T*, Int, double*, T*, Int, int*);
  using Heev = void (*)(Flag, Flag, Int, T*, Int, double*, T*, Int, double*, int*);
  std::conditional_t<is_complex<T>, Heev, Syev> heev;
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
  find(routines<T>.herk, "blas", is_complex<T> ? "herk" : "syrk");
  find(routines<T>.posv, "lapack", "posv");
  find(routines<T>.gels, "lapack", "gels");
  find(routines<T>.heev, "lapack", is_complex<T> ? "heev" : "syev");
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
  if (op == Op::plain) {
    require_shape(b, k, n);
  } else {
    require_shape(b, n, k);
  }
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

// Solves a x = b in place of b, given the lower triangle of a by columns, which is overwritten. Returns false
// where a is not positive definite.
template <class T>
bool solve_definite(Matrix<T> a, T* b) {
  const int n = narrow(a.shape[0]), one = 1;
  int failed = 0;
  routines<T>.posv("L", &n, &one, a.data, &n, b, &n, &failed);
  return !failed;
}

// Solves (I + a^T conj(a)) x = b for Op::plain, or (I + conj(a) a^T) x = b for Op::adjoint, in place of b.
template <class T>
bool solve_ridge(Matrix<const T> a, Op op, T* b, std::vector<T>& scratch) {
  const int length = narrow(a.shape[1]), count = narrow(a.shape[0]);
  const int n = op == Op::plain ? length : count, k = op == Op::plain ? count : length;
  const char flag = char(op);
  const double unit = 1;
  scratch.assign(Index(n) * n, T(0));
  for (Index i = 0; i < n; ++i) scratch[i * (n + 1)] = 1;
  routines<T>.herk("L", &flag, &n, &k, &unit, a.data, &length, &unit, scratch.data(), &n);
  return solve_definite<T>({scratch.data(), {n, n}}, b);
}

// The x of least norm with x a = b, where a has full column rank. x holds b on entry; a is overwritten.
template <class T>
void solve_least_norm(Matrix<T> a, T* x) {
  const int m = narrow(a.shape[1]), n = narrow(a.shape[0]), one = 1, room = narrow(64 * Index(n));
  std::vector<T> work(room);
  int failed = 0;
  routines<T>.gels("N", &m, &n, &one, a.data, &m, x, &n, work.data(), &room, &failed);
  require(!failed, "the least-squares fit has lost rank");
}

// The eigenvalues of a Hermitian matrix, ascending, and its eigenvectors as rows.
template <class T>
void eigenvectors(Matrix<const T> matrix, Vector<double> values, Matrix<T> vectors) {
  const int n = narrow(values.size()), room = 3 * n;
  std::transform(matrix.data, matrix.data + matrix.size(), vectors.data, conjugate<T>);  // now by columns
  std::vector<T> work(room);
  int failed = 0;
  if constexpr (is_complex<T>) {
    std::vector<double> more(room);
    routines<T>.heev("V", "L", &n, vectors.data, &n, values.data, work.data(), &room, more.data(), &failed);
  } else {
    routines<T>.heev("V", "L", &n, vectors.data, &n, values.data, work.data(), &room, &failed);
  }
  require(!failed, "the eigenvalues did not converge");
}

}  // namespace msso::blas
