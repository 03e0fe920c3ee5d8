// Non-owning views of C-contiguous arrays.
#pragma once

#include <array>
#include <cstddef>
#include <stdexcept>
#include <type_traits>
#include <vector>

namespace msso {

using Index = std::ptrdiff_t;

template <class T, int Rank>
struct View {
  T* data = nullptr;
  std::array<Index, Rank> shape{};

  Index size() const {
    Index count = 1;
    for (Index extent : shape) count *= extent;
    return count;
  }

  // An element of a vector, or a slice along the first axis of anything larger.
  decltype(auto) operator[](Index i) const {
    if constexpr (Rank == 1) {
      return data[i];
    } else {
      View<T, Rank - 1> slice;
      for (int axis = 1; axis < Rank; ++axis) slice.shape[axis - 1] = shape[axis];
      slice.data = data + i * slice.size();
      return slice;
    }
  }

  // Slices [first, first + count) of the first axis.
  View range(Index first, Index count) const {
    View part = *this;
    part.shape[0] = 1;
    part.data += first * part.size();
    part.shape[0] = count;
    return part;
  }

  View<T, 1> flat() const { return {data, {size()}}; }

  operator View<const T, Rank>() const
    requires(!std::is_const_v<T>)
  {
    return {data, shape};
  }
};

template <class T>
using Vector = View<T, 1>;
template <class T>
using Matrix = View<T, 2>;
template <class T>
using Cube = View<T, 3>;

// An array that owns its elements, which start at zero.
template <class T, int Rank>
class Owned : public View<T, Rank> {
 public:
  template <class... Extents>
  explicit Owned(Index first, Extents... others)
      : View<T, Rank>{nullptr, {first, Index(others)...}}, store_(this->size()) {
    this->data = store_.data();
  }
  Owned(const Owned& other) : View<T, Rank>(other), store_(other.store_) { this->data = store_.data(); }
  Owned(Owned&&) = default;
  Owned& operator=(const Owned&) = delete;

 private:
  std::vector<T> store_;
};

inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

template <class T, int Rank, class... Extents>
void require_shape(const View<T, Rank>& view, Extents... extents) {
  static_assert(sizeof...(Extents) == Rank);
  require(view.shape == std::array<Index, Rank>{Index(extents)...}, "kernel arguments disagree in shape");
}

}  // namespace msso
