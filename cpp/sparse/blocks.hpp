// Systems are (P, M, N), as users hold them. Blocks are (count, P, M), so that each column is contiguous.
#pragma once

#include <cstdint>
#include <functional>
#include <numeric>

#include "core/blas.hpp"
#include "core/interrupt.hpp"
#include "core/level1.hpp"
#include "core/skinny.hpp"
#include "core/threads.hpp"

namespace msso {

// products[p] = vectors systems[p]
template <class T>
void multiply_systems(Cube<const T> systems, Matrix<const T> vectors, Cube<T> products, int threads) {
  require_shape(products, systems.shape[0], vectors.shape[0], systems.shape[2]);
  parallel_for(systems.shape[0], systems.size() > 1 << 16 ? threads : 1, [&](Index p) {
    if (1 < vectors.shape[0] && vectors.shape[0] <= kSkinnyRows) {
      multiply_skinny(vectors, systems[p], products[p]);
    } else {
      blas::multiply<T>(1, vectors, systems[p], blas::Op::plain, 0, products[p]);
    }
  });
}

// blocks[i, p] = systems[p, :, indices[i]]
template <class T>
void gather_blocks(Cube<const T> systems, Vector<const std::int64_t> indices, Cube<T> blocks, int threads) {
  const auto [width, length, count] = systems.shape;
  require_shape(blocks, indices.size(), width, length);
  for (Index i = 0; i < indices.size(); ++i) require(0 <= indices[i] && indices[i] < count, "no such block");
  parallel_for(width, blocks.size() > 1 << 16 ? threads : 1, [&](Index p) {
    constexpr Index band = 16;  // rows read side by side, so that whole cache lines are written
    const Index rows = systems.shape[1], stride = systems.shape[2];
    for (Index first = 0; first < rows; first += band) {
      const Index height = std::min(band, rows - first);
      for (Index i = 0; i < indices.size(); ++i) {
        const T* source = &systems[p][first][indices[i]];
        T* target = &blocks[i][p][first];
        if (first + 2 * band <= rows) {  // the hardware cannot follow so many streams
          for (Index m = 0; m < band; m += 64 / sizeof(T)) __builtin_prefetch(target + band + m, 1, 2);
        }
        for (Index m = 0; m < height; ++m) target[m] = source[m * stride];
      }
    }
  });
}

// grams[n] = C^H C, where the columns of C are the rows of blocks[n].
template <class T>
void block_grams(Cube<const T> blocks, Cube<T> grams) {
  const auto [count, width, length] = blocks.shape;
  require_shape(grams, count, width, width);
  for (Index n = 0; n < count; ++n) {
    for (Index p = 0; p < width; ++p) {
      for (Index q = 0; q <= p; ++q) {
        grams[n][p][q] = dot(blocks[n][p].data, blocks[n][q].data, length);
        grams[n][q][p] = conjugate(grams[n][p][q]);
      }
    }
  }
}

// Systems in any form, as the three kernels above would see them.
template <class T>
struct Systems {
  Index width, length, count;
  std::function<void(Matrix<const T> vectors, Cube<T> products)> multiply;
  std::function<void(Vector<const std::int64_t> indices, Cube<T> blocks)> gather;
  std::function<void(Cube<T> grams)> grams;
};

// The array must outlive the result.
template <class T>
Systems<T> dense_systems(Cube<const T> array, int threads) {
  const Index width = array.shape[0], length = array.shape[1], count = array.shape[2];
  const auto grams = [=](Cube<T> all) {
    const Index step = std::min(count, std::max<Index>(8, (1 << 15) / (width * length)));  // stays in cache
    Owned<T, 3> blocks(step, width, length);
    Owned<std::int64_t, 1> indices(step);
    for (Index first = 0; first < count; first += step) {
      check_interrupt();
      const Index part = std::min(step, count - first);
      std::iota(indices.data, indices.data + part, first);
      gather_blocks<T>(array, indices.range(0, part), blocks.range(0, part), threads);
      block_grams<T>(blocks.range(0, part), all.range(first, part));
    }
  };
  return {
      width,
      length,
      count,
      [=](Matrix<const T> vectors, Cube<T> products) { multiply_systems(array, vectors, products, threads); },
      [=](Vector<const std::int64_t> indices, Cube<T> blocks) {
        gather_blocks(array, indices, blocks, threads);
      },
      grams};
}

}  // namespace msso
