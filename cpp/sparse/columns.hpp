// Some columns a_j of a matrix, and the residuals of all outputs, in three forms. `state` is affine in the
// weights. For `width` columns from `first` on, `correlate` gives a_j^H residual, and `add` adds a_j times a
// factor to each residual. Correlations and factors are (outputs, width).
#pragma once

#include <cstdint>
#include <vector>

#include "core/level2.hpp"

namespace msso {

// By their inner products: gram[j][k] = a_k^H a_j. The state is the correlations, (outputs, columns).
template <class T>
class GramColumns {
 public:
  Matrix<T> state;

  GramColumns(Matrix<const T> gram, Matrix<const T> weights, Matrix<T> correlations, double energy)
      : state(correlations),
        gram_(gram),
        energy_(energy),
        first_weights_(weights.data, weights.data + weights.size()),
        first_correlations_(correlations.data, correlations.data + correlations.size()) {
    require_shape(gram, weights.shape[1], weights.shape[1]);
    require(correlations.shape == weights.shape, "kernel arguments disagree in shape");
  }

  T inner(Index i, Index j) const { return gram_[j][i]; }

  void correlate(Index first, Index width, T* correlations) const {
    for (Index p = 0; p < state.shape[0]; ++p) {
      for (Index i = 0; i < width; ++i) correlations[p * width + i] = state[p][first + i];
    }
  }

  void add(Index first, Index width, const T* factors) const {
    for (Index p = 0; p < state.shape[0]; ++p)
      add_rows(factors + p * width, gram_.range(first, width), state[p].data);
  }

  // |residual|^2, from its change since the start, which keeps its digits.
  double misfit(const T* weights, const T* correlations) const {
    double fall = 0;
    for (Index i = 0; i < state.size(); ++i)
      fall +=
          std::real(conjugate(weights[i] - first_weights_[i]) * (correlations[i] + first_correlations_[i]));
    return energy_ - fall;
  }

 private:
  Matrix<const T> gram_;
  double energy_;
  std::vector<T> first_weights_, first_correlations_;
};

// As they are, one in each row of `columns`. The state is the residuals, (outputs, rows of the matrix).
template <class T>
struct DenseColumns {
  Matrix<const T> columns;
  Matrix<T> state;

  T inner(Index i, Index j) const { return dot(columns[i].data, columns[j].data, state.shape[1]); }

  void correlate(Index first, Index width, T* correlations) const {
    const Index outputs = state.shape[0];
    if (width == 1 && outputs > 1) {  // the outputs then share the passes over the column
      dot_rows<T>(state, columns[first].data, correlations);
      std::transform(correlations, correlations + outputs, correlations, conjugate<T>);
      return;
    }
    for (Index p = 0; p < outputs; ++p)
      dot_rows(columns.range(first, width), state[p].data, correlations + p * width);
  }

  void add(Index first, Index width, const T* factors) const {
    for (Index p = 0; p < state.shape[0]; ++p)
      add_rows(factors + p * width, columns.range(first, width), state[p].data);
  }

  double misfit(const T*, const T* residuals) const { return energy(residuals, state.size()); }
};

// Compressed columns, each times its scale and projected off an orthonormal span Q. That would fill them, so
// the state is the residual without the projection, (rows, outputs), and below it Q^H of that.
template <class T>
struct SparseColumns {
  Vector<const std::int64_t> begins, ends;
  Vector<const std::int32_t> rows;
  Vector<const T> values;
  Vector<const double> scales;
  Matrix<const T> overlaps;  // Q^H a_j
  Matrix<T> state;
  Owned<T, 1> of_outputs{state.shape[1]};

  Index length() const { return state.shape[0] - overlaps.shape[1]; }

  void check(Matrix<const T> weights) const {
    const auto [outputs, count] = weights.shape;
    require(begins.size() == count && ends.size() == count && scales.size() == count &&
                overlaps.shape[0] == count && state.shape[1] == outputs && rows.size() == values.size(),
            "kernel arguments disagree in shape");
    for (Index j = 0; j < count; ++j) {
      require(0 <= begins[j] && begins[j] <= ends[j] && ends[j] <= rows.size(),
              "a column lies outside the matrix");
      for (Index e = begins[j]; e < ends[j]; ++e)
        require(0 <= rows[e] && rows[e] < length(), "a row is missing");
    }
  }

  // The rows of each column ascend.
  T inner(Index i, Index j) const {
    T total = -dot(overlaps[i].data, overlaps[j].data, overlaps.shape[1]);
    for (Index a = begins[i], b = begins[j]; a < ends[i] && b < ends[j];) {
      const auto left = rows[a], right = rows[b];
      if (left == right) total += conjugate(values[a]) * values[b];
      a += left <= right;
      b += right <= left;
    }
    return total * (scales[i] * scales[j]);
  }

  void correlate(Index first, Index width, T* correlations) const {
    for (Index i = 0; i < width; ++i) {
      correlate_column(first + i, of_outputs.data);
      for (Index p = 0; p < state.shape[1]; ++p) correlations[p * width + i] = of_outputs[p];
    }
  }

  void add(Index first, Index width, const T* factors) const {
    for (Index i = 0; i < width; ++i) {
      for (Index p = 0; p < state.shape[1]; ++p) of_outputs[p] = scales[first + i] * factors[p * width + i];
      add_column(first + i, of_outputs.data);
    }
  }

  void correlate_column(Index j, T* out) const {
    const Index outputs = state.shape[1];
    if (outputs == 1) {
      T even = 0, odd = 0;
      Index e = begins[j];
      for (; e + 1 < ends[j]; e += 2) {
        even += conjugate(values[e]) * state.data[rows[e]];
        odd += conjugate(values[e + 1]) * state.data[rows[e + 1]];
      }
      *out = even + odd + (e < ends[j] ? conjugate(values[e]) * state.data[rows[e]] : T(0));
    } else {
      std::fill_n(out, outputs, T(0));
      for (Index e = begins[j]; e < ends[j]; ++e)
        add_scaled(conjugate(values[e]), state[rows[e]].data, out, outputs);
    }
    for (Index q = 0; q < overlaps.shape[1]; ++q)
      add_scaled(-conjugate(overlaps[j][q]), state[length() + q].data, out, outputs);
    scale(scales[j], out, outputs);
  }

  void add_column(Index j, const T* factors) const {
    const Index outputs = state.shape[1];
    if (outputs == 1) {
      const T factor = *factors;
      for (Index e = begins[j]; e < ends[j]; ++e) state.data[rows[e]] += factor * values[e];
    } else {
      for (Index e = begins[j]; e < ends[j]; ++e)
        add_scaled(values[e], factors, state[rows[e]].data, outputs);
    }
    for (Index q = 0; q < overlaps.shape[1]; ++q)
      add_scaled(overlaps[j][q], factors, state[length() + q].data, outputs);
  }

  double misfit(const T*, const T* residual) const {
    const Index upper = length() * state.shape[1];
    return energy(residual, upper) - energy(residual + upper, state.size() - upper);
  }
};

// correlations[p] += sum_i coefficients[p][i] overlaps[i], and the energy of each column of that, in one
// pass.
template <class T>
void project_outputs(Matrix<const T> coefficients, Matrix<const T> overlaps, Matrix<T> correlations,
                     Vector<double> energies) {
  const auto [outputs, count] = correlations.shape;
  require_shape(coefficients, outputs, overlaps.shape[0]);
  require(overlaps.shape[1] == count && energies.size() == count, "kernel arguments disagree in shape");
  std::fill_n(energies.data, count, 0.0);
  for (Index p = 0; p < outputs; ++p) {
    add_rows(coefficients[p].data, overlaps, correlations[p].data);
    const T* row = correlations[p].data;
    for (Index n = 0; n < count; ++n) energies.data[n] += squared(row[n]);
  }
}

}  // namespace msso
