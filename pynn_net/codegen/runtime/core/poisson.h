// Counts of spikes with Poisson's distribution, as a pure function of (key, cell, step).
#pragma once

#include <numeric>
#include <vector>

#include "../vectors/noise.h"

namespace pynn_net
{

inline constexpr size_t DRAWN_AT_ONCE = 64;

// Which of all random sequences an input draws from.
struct Key
{
  uint32_t first, second;

  explicit Key( const int64_t bits )
    : first( bits )
    , second( uint64_t( bits ) >> 32 )
  {
  }
};

// The numbers of some cells' streams, filled up to whole batches.
inline std::vector< uint32_t >
in_whole_batches( std::vector< uint32_t > streams )
{
  streams.resize( ( streams.size() + DRAWN_AT_ONCE - 1 ) / DRAWN_AT_ONCE * DRAWN_AT_ONCE );
  return streams;
}

// 64 random bits for each cell of a batch, in two halves.
struct UniformBits
{
  uint32_t high[ DRAWN_AT_ONCE ], low[ DRAWN_AT_ONCE ];

  [[gnu::flatten]] UniformBits( const Key key, const uint32_t* streams, const uint64_t step )
  {
    uint32_t second_keys[ DRAWN_AT_ONCE ];
    std::ranges::fill( second_keys, key.second + uint32_t( step >> 32 ) );
    std::ranges::fill( high, uint32_t( step ) );
    std::copy_n( streams, DRAWN_AT_ONCE, low );
    threefry< DRAWN_AT_ONCE >( high, low, key.first, second_keys );
  }

  uint64_t
  operator[]( const size_t lane ) const
  {
    return uint64_t( high[ lane ] ) << 32 | low[ lane ];
  }
};

// Turns uniform bits into a count, by the inverse of the cumulative distribution.
class PoissonTable
{
public:
  // The chances follow from that of the likeliest count by their ratios, which needs no exp.
  explicit PoissonTable( const double mean )
  {
    std::vector< double > chances( size_t( mean + 9 * std::sqrt( mean ) + 12 ) );
    const size_t likeliest = mean;
    chances[ likeliest ] = 1;
    for ( size_t count = likeliest + 1; count < chances.size(); ++count )
    {
      chances[ count ] = chances[ count - 1 ] * mean / count;
    }
    for ( size_t count = likeliest; count > 0; --count )
    {
      chances[ count - 1 ] = chances[ count ] * count / mean;
    }
    std::partial_sum( chances.begin(), chances.end(), chances.begin() );
    for ( const double at_most : chances )
    {
      const double share = at_most / chances.back();
      bounds_.push_back( share < 1 ? uint64_t( share * 0x1p64 ) : UINT64_MAX );
    }
  }

  uint32_t
  count( const uint64_t bits ) const
  {
    return std::ranges::lower_bound( bounds_, bits ) - bounds_.begin();
  }

  // Bits whose high half is below this give no spike.
  uint32_t
  quiet_below() const
  {
    return bounds_.front() >> 32;
  }

private:
  std::vector< uint64_t > bounds_; // the highest bits that give each count
};

// The same for many draws with one mean. The leading bits nearly always settle the count.
class IndexedPoissonTable
{
public:
  explicit IndexedPoissonTable( const double mean )
    : table_( mean )
  {
    index( 0, counts_.size() );
  }

  uint32_t
  count( const UniformBits& bits, const size_t lane ) const
  {
    const uint16_t count = counts_[ bits.high[ lane ] >> ( 32 - LEADING_BITS ) ];
    return count != UNSETTLED ? count : table_.count( bits[ lane ] );
  }

private:
  static constexpr int LEADING_BITS = 12;
  static constexpr uint16_t UNSETTLED = UINT16_MAX;

  void
  index( const uint64_t first, const uint64_t end )
  {
    const uint32_t count = table_.count( first << ( 64 - LEADING_BITS ) );
    if ( count == table_.count( ( end << ( 64 - LEADING_BITS ) ) - 1 ) )
    {
      std::fill_n( &counts_[ first ], end - first, std::min< uint32_t >( count, UNSETTLED ) );
    }
    else if ( end - first == 1 )
    {
      counts_[ first ] = UNSETTLED;
    }
    else
    {
      index( first, ( first + end ) / 2 );
      index( ( first + end ) / 2, end );
    }
  }

  PoissonTable table_;
  std::array< uint16_t, 1 << LEADING_BITS > counts_;
};

}
