// From images to those of each coil, and back. Complex numbers are pairs along the last axis.
#pragma once

#include <algorithm>

#include "core/simd.hpp"

namespace msso {

// total += a b, or conj(a) b; without `Add`, the product alone.
template <bool Conjugate, bool Add, class R>
[[gnu::always_inline]] inline void multiply_pairs(const R* a, const R* b, R* total, Index count) {
  constexpr R sign = Conjugate ? -1 : 1;
  Index i = 0;
  for (; i + kLanes<R> <= count; i += kLanes<R>) {
    const Pack<R> x = load(a + i), y = load(b + i);
    Pack<R> sum = repeat_pairs<0, R>(x) * y;
    if constexpr (Add) sum += load(total + i);
    store(total + i, sum + repeat_pairs<1, R>(x) * (sign * times_j<R>(y)));
  }
  for (; i < count; i += 2) {
    total[i] = (Add ? total[i] : 0) + a[i] * b[i] - sign * a[i + 1] * b[i + 1];
    total[i + 1] = (Add ? total[i + 1] : 0) + a[i] * b[i + 1] + sign * a[i + 1] * b[i];
  }
}

// Maps are (sets, coils, numbers) and images (sets, numbers). A slab is the numbers from `first` on of the
// coils from `coil` on.
template <class R>
void require_slab(Cube<const R> maps, Matrix<const R> images, Matrix<const R> slab, Index coil, Index first) {
  require_shape(images, maps.shape[0], maps.shape[2]);
  require(maps.shape[0] > 0 && slab.shape[0] > 0 && coil >= 0 && coil + slab.shape[0] <= maps.shape[1] &&
              first >= 0 && first + slab.shape[1] <= maps.shape[2] && (first | slab.shape[1]) % 2 == 0,
          "the slab does not lie within the maps");
}

// slab[c] = sum_s maps[s][c] images[s]
template <class R>
void spread_coils(Cube<const R> maps, Matrix<const R> images, Index coil, Index first, Matrix<R> slab) {
  require_slab<R>(maps, images, slab, coil, first);
  for (Index c = 0; c < slab.shape[0]; ++c) {
    for (Index s = 0; s < maps.shape[0]; ++s) {
      const auto product = s ? multiply_pairs<false, true, R> : multiply_pairs<false, false, R>;
      product(maps[s][coil + c].data + first, images[s].data + first, slab[c].data, slab.shape[1]);
    }
  }
}

// images[s] = sum_c conj(maps[s][c]) slab[c], in the slab's place; with `add`, on top of what is there.
template <class R>
void gather_coils(Cube<const R> maps, Matrix<const R> slab, Index coil, Index first, bool add,
                  Matrix<R> images) {
  require_slab<R>(maps, images, slab, coil, first);
  for (Index s = 0; s < maps.shape[0]; ++s) {
    for (Index c = 0; c < slab.shape[0]; ++c) {
      const auto product = c || add ? multiply_pairs<true, true, R> : multiply_pairs<true, false, R>;
      product(maps[s][coil + c].data + first, slab[c].data, images[s].data + first, slab.shape[1]);
    }
  }
}

}  // namespace msso
