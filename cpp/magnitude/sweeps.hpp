// MACO's element-wise steps on |data - A x|^2 + |R z|^2, where x = z phases and z >= 0.
#pragma once

#include <cstdint>

#include "core/interrupt.hpp"
#include "core/level2.hpp"

namespace msso {

// The fit term. With `gram`, the rows of `columns` are the columns of A^H A, and `running` is A^H (data - A
// x). Without, they are the columns of A, and `running` is data - A x. `energies` is the diagonal of A^H A.
template <class T>
struct FitTerm {
  Matrix<const T> columns;
  Vector<const double> energies;
  Vector<T> running;
  bool gram;
  T waiting[kRowsInPass] = {};  // with `gram`, moves wait until they can share a pass over `running`

  void check(Index count) const {
    require_shape(columns, count, gram ? count : running.size());
    require_shape(running, columns.shape[1]);
    require_shape(energies, count);
  }
  // a_n^H (data - A x + a_n x_n)
  T correlate(Index n, T x) const {
    if (n % 256 == 255) check_interrupt();
    if (!gram) return dot(columns[n].data, running.data, running.size()) + energies[n] * x;
    T total = running[n] + energies[n] * x;
    for (Index i = n - n % kRowsInPass; i < n; ++i) total += waiting[i % kRowsInPass] * columns[i][n];
    return total;
  }
  // Must be called for each element in turn.
  void move(Index n, T change) {
    const Index place = gram ? n % kRowsInPass : 0;
    waiting[place] = -change;
    if (gram && place + 1 < kRowsInPass && n + 1 < running.size()) return;
    add_rows(waiting, columns.range(n - place, place + 1), running.data);
  }
};

// The fit term of a sparse A in compressed-column form. `running` is data - A x.
template <class T>
struct SparseFitTerm {
  Vector<const T> values;
  Vector<const std::int64_t> rows, starts;
  Vector<const double> energies;
  Vector<T> running;

  void check(Index count) const {
    require_shape(starts, count + 1);
    require_shape(rows, values.size());
    require_shape(energies, count);
  }
  T correlate(Index n, T x) const {
    if (n % 4096 == 4095) check_interrupt();
    require(0 <= starts[n] && starts[n + 1] <= values.size(), "A is malformed");
    T total = energies[n] * x;
    for (Index i = starts[n]; i < starts[n + 1]; ++i) {
      require(0 <= rows[i] && rows[i] < running.size(), "A is malformed");
      total += conjugate(values[i]) * running[rows[i]];
    }
    return total;
  }
  void move(Index n, T change) {
    for (Index i = starts[n]; i < starts[n + 1]; ++i) running[rows[i]] -= change * values[i];
  }
};

// Gives each element in turn its best phase. A correlation below `floor` is rounding, and leaves the phase
// alone.
template <class T, class Fit>
void best_phases(Fit fit, Vector<T> phases, Vector<const double> magnitudes, double floor) {
  fit.check(phases.size());
  require_shape(magnitudes, phases.size());
  for (Index n = 0; n < phases.size(); ++n) {
    const T correlation = fit.correlate(n, magnitudes[n] * phases[n]);
    const double square = squared(correlation);
    const T phase = square > floor * floor * fit.energies[n] ? correlation / std::sqrt(square) : phases[n];
    fit.move(n, magnitudes[n] * (phase - phases[n]));
    phases[n] = phase;
  }
}

// Gives each element in turn its best magnitude. R is in sorted compressed-column form, and
// `penalty_diagonal` is the diagonal of R^T R. Keeps roughness == R magnitudes.
template <class T, class Fit>
void best_magnitudes(Fit fit, Vector<const T> phases, Vector<double> magnitudes, Vector<const double> values,
                     Vector<const std::int64_t> rows, Vector<const std::int64_t> starts,
                     Vector<const double> penalty_diagonal, Vector<double> roughness) {
  const Index count = phases.size();
  fit.check(count);
  require_shape(magnitudes, count);
  require_shape(penalty_diagonal, count);
  require_shape(starts, count + 1);
  require_shape(rows, values.size());
  for (Index n = 0; n < count; ++n) {
    const Index first = starts[n], length = starts[n + 1] - first;
    require(0 <= first && 0 <= length && first + length <= values.size(), "R is malformed");
    const bool full = length == roughness.size();
    const double* column = values.data + first;
    double push = 0;
    if (full) {
      push = dot(column, roughness.data, length);
    } else {
      for (Index i = 0; i < length; ++i) {
        require(0 <= rows[first + i] && rows[first + i] < roughness.size(), "R is malformed");
        push += column[i] * roughness[rows[first + i]];
      }
    }
    const double curvature = fit.energies[n] + penalty_diagonal[n], old = magnitudes[n];
    const double correlation = std::real(conjugate(phases[n]) * fit.correlate(n, old * phases[n])) +
                               penalty_diagonal[n] * old - push;
    magnitudes[n] = curvature > 0 && correlation > 0 ? correlation / curvature : 0;
    const double change = magnitudes[n] - old;
    fit.move(n, change * phases[n]);
    if (full) {
      add_scaled(change, column, roughness.data, length);
    } else {
      for (Index i = 0; i < length; ++i) roughness[rows[first + i]] += change * column[i];
    }
  }
}

template <class T>
void sweep_phases(Matrix<const T> columns, Vector<const double> energies, bool gram, Vector<T> running,
                  Vector<T> phases, Vector<const double> magnitudes, double floor) {
  best_phases(FitTerm<T>{columns, energies, running, gram}, phases, magnitudes, floor);
}

template <class T>
void sweep_magnitudes(Matrix<const T> columns, Vector<const double> energies, bool gram, Vector<T> running,
                      Vector<const T> phases, Vector<double> magnitudes, Vector<const double> values,
                      Vector<const std::int64_t> rows, Vector<const std::int64_t> starts,
                      Vector<const double> penalty_diagonal, Vector<double> roughness) {
  const FitTerm<T> fit{columns, energies, running, gram};
  best_magnitudes(fit, phases, magnitudes, values, rows, starts, penalty_diagonal, roughness);
}

template <class T>
void sweep_sparse_phases(Vector<const T> entries, Vector<const std::int64_t> places,
                         Vector<const std::int64_t> edges, Vector<const double> energies, Vector<T> running,
                         Vector<T> phases, Vector<const double> magnitudes, double floor) {
  best_phases(SparseFitTerm<T>{entries, places, edges, energies, running}, phases, magnitudes, floor);
}

template <class T>
void sweep_sparse_magnitudes(Vector<const T> entries, Vector<const std::int64_t> places,
                             Vector<const std::int64_t> edges, Vector<const double> energies,
                             Vector<T> running, Vector<const T> phases, Vector<double> magnitudes,
                             Vector<const double> values, Vector<const std::int64_t> rows,
                             Vector<const std::int64_t> starts, Vector<const double> penalty_diagonal,
                             Vector<double> roughness) {
  const SparseFitTerm<T> fit{entries, places, edges, energies, running};
  best_magnitudes(fit, phases, magnitudes, values, rows, starts, penalty_diagonal, roughness);
}

}  // namespace msso
