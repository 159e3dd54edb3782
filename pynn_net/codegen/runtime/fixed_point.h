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

  static bool
  are_small( const double* weights, const size_t count )
  {
    int64_t has_large = 0;
    for ( size_t i = 0; i < count; ++i )
    {
      has_large |= not( std::abs( weights[ i ] ) < LARGEST_SMALL );
    }
    return not has_large;
  }

  // The same as encode, in a form that runs in vectors.
  static int64_t
  encode_small( const double weight )
  {
    // Adding this rounds to a whole number, which then stands in the lowest bits.
    constexpr double SHIFT = 0x1.8p52;
    return std::bit_cast< int64_t >( weight * ONE + SHIFT ) - std::bit_cast< int64_t >( SHIFT );
  }

  // sums[ i ] += encode( weights[ i ] ), if all weights are small.
  static bool
  add_small( const double* __restrict weights, const size_t count, int64_t* __restrict sums )
  {
    if ( not are_small( weights, count ) )
    {
      return false;
    }
    for ( size_t i = 0; i < count; ++i )
    {
      sums[ i ] += encode_small( weights[ i ] );
    }
    return true;
  }
};

using InputSum = FixedPoint< 44 >;
using WeightSum = FixedPoint< 30 >;

}
