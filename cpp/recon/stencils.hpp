// Periodic forward differences D and their adjoint.
//
// An image is (planes, rows, length) real numbers, with one plane in 2-D. A pixel is `parts` neighbours along
// the last axis: 1 if real, 2 if complex. A field holds one image for each of the last 0, 2 or 3 axes.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "core/threads.hpp"
#include "core/view.hpp"

namespace msso {

template <class R>
using Field = View<R, 4>;

// The offsets from a stretch of a row to its neighbours along each axis, the last axis first.
struct Stretch {
  Index begin, end;
  Index before[3], after[3];
};

// Sums `work(begin, end)` over pieces of [0, count), in an order that does not depend on the threads.
template <class Work>
double sum_over_pieces(Index count, Index piece, int threads, const Work& work) {
  std::vector<double> sums(chunks_of(count, piece));
  parallel_for(Index(sums.size()), threads,
               [&](Index i) { sums[i] = work(i * piece, std::min(count, (i + 1) * piece)); });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

inline constexpr Index kPiece = 1 << 14;

// Sums `work(stretch)` over stretches that cover the image and do not wrap around.
template <class Work>
double sum_over_stretches(std::array<Index, 3> shape, Index parts, int threads, const Work& work) {
  const Index planes = shape[0], rows = shape[1], length = shape[2], plane = rows * length;
  require((parts == 1 || parts == 2) && length > 0 && length % parts == 0, "a pixel has one part or two");
  return sum_over_pieces(planes * rows, chunks_of(kPiece, length), threads, [&](Index first, Index last) {
    double total = 0;
    for (Index line = first; line < last; ++line) {
      const Index i = line / rows, j = line % rows, start = line * length, wrap = length - parts;
      const Index row_before = j > 0 ? -length : plane - length;
      const Index row_after = j + 1 < rows ? length : length - plane;
      const Index plane_before = i > 0 ? -plane : (planes - 1) * plane;
      const Index plane_after = i + 1 < planes ? plane : (1 - planes) * plane;
      // The first pixel of the row, then its inner ones, then the last.
      Stretch stretch{
          start, start + parts, {wrap, row_before, plane_before}, {wrap ? parts : 0, row_after, plane_after}};
      total += work(stretch);
      if (!wrap) continue;
      stretch.begin = start + parts;
      stretch.end = start + wrap;
      stretch.before[0] = -parts;
      total += work(stretch);
      stretch.begin = start + wrap;
      stretch.end = start + length;
      stretch.after[0] = -wrap;
      total += work(stretch);
    }
    return total;
  });
}

template <Index Count>
struct Axes {};

// Calls `work` with the field's number of axes as a constant, so that loops over them unroll.
template <class R, class Work>
double with_axes(Field<const R> field, std::array<Index, 3> shape, const Work& work) {
  const Index axes = field.shape[0];
  require(axes == 0 || axes == 2 || axes == 3, "a field has 0, 2 or 3 axes");
  require_shape(field, axes, shape[0], shape[1], shape[2]);
  if (axes == 0) return work(Axes<0>{});
  return axes == 2 ? work(Axes<2>{}) : work(Axes<3>{});
}

// out = base + sign D^T (weights D image). Returns image . out. `out` may be `base`.
template <class R>
double add_diffusion(Field<const R> weights, Cube<const R> image, Index parts, Cube<const R> base,
                     double sign, Cube<R> out, int threads) {
  require(base.shape == image.shape && out.shape == image.shape, "the images differ in shape");
  return with_axes(weights, image.shape, [&]<Index axes>(Axes<axes>) {
    return sum_over_stretches(image.shape, parts, threads, [&](const Stretch at) {
      const R *x = image.data, *from = base.data, *all = weights.data, factor = R(sign);
      const Index size = image.size();
      R *to = out.data, total = 0;
#pragma omp simd reduction(+ : total)
      for (Index i = at.begin; i < at.end; ++i) {
        R flow = 0;
        for (Index a = 0; a < axes; ++a) {
          const R* w = all + (axes - 1 - a) * size;
          flow += w[i] * (x[i] - x[i + at.after[a]]) + w[i + at.before[a]] * (x[i] - x[i + at.before[a]]);
        }
        const R value = from[i] + factor * flow;
        to[i] = value;
        total += x[i] * value;
      }
      return total;
    });
  });
}

// The first half of an ADMM step for z = D image. The state is v = z + u, with z = keep v. Sets
// v = relax D image + (1 - relax keep) v and `squares` to its energy over the axes. Returns |D image - z|^2.
template <class R>
double split_gradient(Cube<const R> image, Index parts, Cube<const R> keep, double relax, Field<R> state,
                      Cube<R> squares, int threads) {
  require(keep.shape == image.shape && squares.shape == image.shape, "the images differ in shape");
  return with_axes<R>(state, image.shape, [&]<Index axes>(Axes<axes>) {
    return sum_over_stretches(image.shape, parts, threads, [&](const Stretch at) {
      const R *x = image.data, *kept = keep.data, step = R(relax);
      const Index size = image.size();
      R *all = state.data, *to = squares.data, total = 0;
#pragma omp simd reduction(+ : total)
      for (Index i = at.begin; i < at.end; ++i) {
        R square = 0;
        for (Index a = 0; a < axes; ++a) {
          R* v = all + (axes - 1 - a) * size;
          const R miss = x[i + at.after[a]] - x[i] - kept[i] * v[i], next = v[i] + step * miss;
          v[i] = next;
          square += next * next;
          total += miss * miss;
        }
        to[i] = square;
      }
      return total;
    });
  });
}

// The second half: out = D^T (z - u) = D^T ((2 keep - 1) v).
template <class R>
void merge_gradient(Field<const R> state, Cube<const R> keep, Index parts, Cube<R> out, int threads) {
  require(keep.shape == out.shape, "the images differ in shape");
  with_axes(state, out.shape, [&]<Index axes>(Axes<axes>) {
    return sum_over_stretches(out.shape, parts, threads, [&](const Stretch at) {
      const R *kept = keep.data, *all = state.data;
      const Index size = out.size();
      R* to = out.data;
#pragma omp simd
      for (Index i = at.begin; i < at.end; ++i) {
        R flow = 0;
        for (Index a = 0; a < axes; ++a) {
          const R* v = all + (axes - 1 - a) * size;
          flow += (2 * kept[i + at.before[a]] - 1) * v[i + at.before[a]] - (2 * kept[i] - 1) * v[i];
        }
        to[i] = flow;
      }
      return 0.0;
    });
  });
}

}  // namespace msso
