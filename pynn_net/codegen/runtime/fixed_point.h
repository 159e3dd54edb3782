// Integers add up to the same sum in any order, which floating-point numbers do not.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <stdexcept>

namespace pynn_net
{

template < int FRACTION_BITS >
struct FixedPoint
{
  static constexpr double ONE = int64_t( 1 ) << FRACTION_BITS;
  static constexpr double RANGE = 0x1p64 / ONE;
  static constexpr double LARGEST_WEIGHT = 32768;
  static constexpr double LARGEST_SMALL = std::min( LARGEST_WEIGHT, 0x1p50 / ONE );

  static int64_t
  encode( const double weight )
  {
    if ( not( std::abs( weight ) < LARGEST_WEIGHT ) ) [[unlikely]]
    {
      throw std::range_error( "a weight is not finite, or has reached 32768 in size" );
    }
    return std::llrint( weight * ONE );
  }

  // sums[ i ] += encode( weights[ i ] ), in a form that runs in vectors, if all weights are small.
  static bool
  add_small( const double* __restrict weights, const size_t count, int64_t* __restrict sums )
  {
    // Adding this rounds to a whole number, which then stands in the lowest bits.
    constexpr double SHIFT = 0x1.8p52;
    int64_t has_large = 0;
    for ( size_t i = 0; i < count; ++i )
    {
      has_large |= not( std::abs( weights[ i ] ) < LARGEST_SMALL );
    }
    if ( has_large )
    {
      return false;
    }
    for ( size_t i = 0; i < count; ++i )
    {
      sums[ i ] += std::bit_cast< int64_t >( weights[ i ] * ONE + SHIFT ) - std::bit_cast< int64_t >( SHIFT );
    }
    return true;
  }
};

using InputSum = FixedPoint< 44 >;
using WeightSum = FixedPoint< 30 >;

}
