// A costly function of a whole number of steps, such as an STDP window or a decay, as a table.
#pragma once

#include <algorithm>
#include <bit>
#include <vector>

#include "../vectors/lanes.h"

namespace pynn_net
{

class StepTable
{
public:
  template < typename Function >
  void
  fill( const Function& function )
  {
    std::vector< double > values( 2 * REACH );
    for ( int32_t i = 0; i < 2 * REACH; i += REGISTER_LANES )
    {
      store( function( lane_numbers< 1 >() + all< 1 >( i - REACH ) ), &values[ i ] );
    }
    has_flat_tails_ = is_flat( function, -1, values.front() ) and is_flat( function, 1, values.back() );
    auto first = values.begin(), last = values.end() - 1;
    while ( has_flat_tails_ and first < last and have_same_bits( first[ 1 ], first[ 0 ] ) )
    {
      ++first;
    }
    while ( has_flat_tails_ and first < last and have_same_bits( last[ -1 ], last[ 0 ] ) )
    {
      --last;
    }
    lowest_ = first - values.begin() - REACH;
    highest_ = last - values.begin() - REACH;
    values_.assign( first, last + 1 );
  }

  template < size_t N, typename Function >
  Numbers< N >
  at( const Numbers< N >& steps, const Function& function ) const
  {
    const auto inside = min( all< N >( highest_ ), max( all< N >( lowest_ ), steps ) );
    int32_t places[ N * REGISTER_LANES ];
    for ( size_t k = 0; k < N; ++k )
    {
      using Integers [[gnu::vector_size( 4 * REGISTER_LANES )]] = int32_t;
      const Integers whole = __builtin_convertvector( inside.parts[ k ] - lowest_, Integers );
      std::memcpy( places + k * REGISTER_LANES, &whole, sizeof( Integers ) );
    }
    if ( not has_flat_tails_ and any( inside != steps ) ) [[unlikely]]
    {
      return FOR_EACH_PART( function( Numbers< 1 > { steps.parts[ k ] } ).parts[ 0 ] );
    }
    return gather< N >( values_.data(), places );
  }

private:
  static constexpr int32_t REACH = 1 << 16;

  // Beyond the table it is only sampled, at steps that lie 0.4 % apart.
  template < typename Function >
  static bool
  is_flat( const Function& function, const int side, const double edge )
  {
    for ( int64_t steps = REACH; steps <= INT32_MAX; steps += steps / 256 )
    {
      if ( not have_same_bits( first_lane( function( all< 1 >( side * steps ) ) ), edge ) )
      {
        return false;
      }
    }
    return true;
  }

  std::vector< double > values_;
  double lowest_ = 0;
  double highest_ = 0;
  bool has_flat_tails_ = false;
};

}
