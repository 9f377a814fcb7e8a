// The loops over frequencies: the sliding transform, products with B, and the inverse transform.
#pragma once

#include "link.h"

namespace gld::tabulated::GLD_ISA {

template <class Real>
void slide(const SlidingTransform<Real> &op, const Real *increments, int steps, int begin,
           int end) {
  const std::size_t per_power = std::size_t(op.blocks) * 2 * lanes;
  for (int row = begin; row < end; ++row)
    for (int block = 0; block < op.blocks; ++block)
      for (int lane = 0; lane < lanes; lane += width<Real>) {
        Real *re_at = op.re.data + row * op.re.stride + block * block_size + lane;
        Real *im_at = op.im.data + row * op.im.stride + block * block_size + lane;
        const auto old_re = load_block(re_at), old_im = load_block(im_at);
        const Real *increment = increments + (steps - 1) * 3 * chunk_rows + (row - begin);
        const auto next_increment = [&] {
          return Vec3<Real>{broadcast(increment[0]), broadcast(increment[chunk_rows]),
                            broadcast(increment[2 * chunk_rows])};
        };
        const Real *phase = op.phases + block * 2 * lanes + lane;
        Vec3<Real> re = next_increment(), im = old_im.times(load(phase + steps * per_power));
        re.add(load(phase + steps * per_power), old_re);
        re.add(-load(phase + steps * per_power + lanes), old_im);
        im.add(load(phase + steps * per_power + lanes), old_re);
        for (int age = 1; age < steps; ++age) {
          increment -= 3 * chunk_rows;
          phase += per_power;
          const auto older = next_increment();
          re.add(load(phase), older);
          im.add(load(phase + lanes), older);
        }
        re.put(re_at, lanes);
        im.put(im_at, lanes);
      }
}

// The vectors that share one pass over a row's links: two, if a block has that many.
template <class Real> constexpr int strip = lanes > width<Real> ? 2 : 1;

// The recurrence for a row with the links first .. stop, for the strip that starts at `lane`.
template <class Real, bool Perpendicular>
GLD_INLINE void evaluate(const Recurrence<Real> &op, const Links<Real> &links, int row, int first,
                         int stop, int lane, Vec3<Real> (&out)[strip<Real>]) {
  const Real *row_in = op.in.data + row * op.in.stride;
  for (int k = op.product ? first : stop; k < stop; ++k) {
    const Link<Real> link(links, k);
    for (int n = 0, at = lane; n < strip<Real>; ++n, at += width<Real>) {
      const Vec3<Real> v_j = load_block(op.in, link.column, at), v_i = load_block(row_in + at);
      out[n].add(link.value(op.spectrum, 0, at) * link.e.dot(v_j) +
                     link.value(op.spectrum, 1, at) * link.e.dot(v_i),
                 link.e);
      if constexpr (Perpendicular) {
        out[n].add(link.value(op.spectrum, 2, at), v_j);
        out[n].add(link.value(op.spectrum, 3, at), v_i);
      }
    }
  }
  for (int n = 0, at = lane; n < strip<Real>; ++n, at += width<Real>) {
    out[n] = out[n].times(load(op.scale + at));
    out[n].add(load(op.shift + at), load_block(row_in + at));
    if (op.previous.data) out[n].add(load(op.back + at), load_block(op.previous, row, at));
    if (op.source.data) out[n].add(load(op.gain + at), load_block(op.source, row, at));
  }
}

template <class Real, bool Perpendicular>
void apply_recurrence_with(const Recurrence<Real> op, const Links<Real> links, double *dots,
                           int begin, int end) {
  for (int lane = 0; lane < lanes; lane += strip<Real> * width<Real>) {
    Vector<Real> with_in[strip<Real>]{}, with_out[strip<Real>]{};
    for (int row = begin; row < end; ++row) {
      const int first = links.begin[row], stop = links.end[row];
      if (first == stop) continue;
      Vec3<Real> out[strip<Real>];
      evaluate<Real, Perpendicular>(op, links, row, first, stop, lane, out);
      for (int n = 0, at = lane; n < strip<Real>; ++n, at += width<Real>) {
        if (dots) {
          with_in[n] += out[n].dot(load_block(op.in, row, at));
          with_out[n] += out[n].dot(out[n]);
        }
        out[n].put(op.out.data + row * op.out.stride + at, lanes);
      }
    }
    for (int i = 0; dots && i < strip<Real> * width<Real>; ++i) {
      dots[lane + i] += with_in[i / width<Real>][i % width<Real>];
      dots[lanes + lane + i] += with_out[i / width<Real>][i % width<Real>];
    }
  }
}

template <class Real>
void apply_recurrence(const Recurrence<Real> &op, const Links<Real> &links, double *dots, int begin,
                      int end) {
  (op.spectrum.perpendicular ? apply_recurrence_with<Real, true>
                             : apply_recurrence_with<Real, false>)(op, links, dots, begin, end);
}

// Along and across its axis, a pair's own matrix has the eigenvalues dKs -+ |Kp|.
template <class Real>
void bound(TableView<Real> table, const Links<Real> &links, double *bounds, int begin, int end) {
  using V = Vector<Real>;
  for (int lane = 0; lane < lanes; lane += width<Real>) {
    V lowest{}, highest{}, squares{};
    for (int row = begin; row < end; ++row) {
      V low{}, high{};
      for (int k = links.begin[row]; k < links.end[row]; ++k) {
        const Link<Real> link(links, k);
        const V pair_across = table.perpendicular ? link.value(table, 2, lane) : V{};
        const V self_across = table.perpendicular ? link.value(table, 3, lane) : V{};
        const V pair_along = magnitude(link.value(table, 0, lane) + pair_across);
        const V self_along = link.value(table, 1, lane) + self_across;
        low += lesser(self_along - pair_along, self_across - magnitude(pair_across));
        high += greater(self_along + pair_along, self_across + magnitude(pair_across));
      }
      lowest = lesser(lowest, low);
      highest = greater(highest, high);
      squares += greater(low * low, high * high);
    }
    for (int i = 0; i < width<Real>; ++i) {
      bounds[lane + i] = lesser<double>(bounds[lane + i], lowest[i]);
      bounds[lanes + lane + i] = lesser<double>(bounds[lanes + lane + i], -highest[i]);
      bounds[2 * lanes + lane + i] += squares[i];
    }
  }
}

// The real parts give what is even about the window's centre, and the imaginary parts what is odd.
template <class Real, bool Perpendicular>
void transform_back_with(const InverseTransform<Real> &op, const Links<Real> &links, Real *scratch,
                         int begin, int end) {
  const int blocks = op.blocks, centre = op.steps / 2;
  for (int row = begin; row < end; ++row) {
    const int first = links.begin[row], stop = links.end[row];
    const bool isolated = first == stop;
    for (int i = 0; !isolated && i < 2 * blocks; ++i)
      for (int lane = 0; lane < lanes; lane += strip<Real> * width<Real>) {
        Vec3<Real> out[strip<Real>];
        evaluate<Real, Perpendicular>(op.last[i], links, row, first, stop, lane, out);
        for (int n = 0; n < strip<Real>; ++n)
          out[n].put(scratch + i * block_size + lane + n * width<Real>, lanes);
      }
    const Real *re = isolated ? op.re.data + row * op.re.stride : scratch;
    const Real *im = isolated ? op.im.data + row * op.im.stride : scratch + blocks * block_size;
    const Real *wave = isolated ? op.isolated_waves : op.waves;
    Real *out = op.out.data + row * op.out.stride;
    for (int offset = 0; offset <= centre; ++offset, wave += 2 * blocks * lanes) {
      Vec3<Real> even, odd;
      add_weighted(even, wave, re, blocks);
      if (offset) add_weighted(odd, wave + blocks * lanes, im, blocks);
      Vec4<Real> sums;
      sum_lanes<Real>(even.x + odd.x, even.y + odd.y, even.z + odd.z, Vector<Real>{}, sums);
      vec4(out + 4 * (centre - offset)) = sums;
      if (offset == 0 || centre + offset == op.steps) continue;
      sum_lanes<Real>(even.x - odd.x, even.y - odd.y, even.z - odd.z, Vector<Real>{}, sums);
      vec4(out + 4 * (centre + offset)) = sums;
    }
  }
}

template <class Real>
void transform_back(const InverseTransform<Real> &op, const Links<Real> &links, Real *scratch,
                    int begin, int end) {
  (op.last[0].spectrum.perpendicular
       ? transform_back_with<Real, true>
       : transform_back_with<Real, false>)(op, links, scratch, begin, end);
}

} // namespace gld::tabulated::GLD_ISA
