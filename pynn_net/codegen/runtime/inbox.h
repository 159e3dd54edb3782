// What arrives at one spike port in one step, for each cell of a group.
#pragma once

#include <vector>

#include "fixed_point.h"

namespace pynn_net
{

class Inbox
{
public:
  explicit Inbox( const size_t cells = 0 )
    : sums_( cells )
    , wrapped_( cells )
    , has_arrival_( cells )
  {
  }

  void
  add( const size_t cell, const double weight )
  {
    unchecked_rows_left_ = 0;
    has_arrival_[ cell ] = 1;
    if ( __builtin_add_overflow( sums_[ cell ], InputSum::encode( weight ), &sums_[ cell ] ) ) [[unlikely]]
    {
      wrapped_[ cell ] += std::copysign( InputSum::RANGE, weight );
      has_wrapped_ = true;
    }
  }

  // One weight for each of `count` neighbouring cells.
  void
  add_row( const size_t first, const double* weights, const size_t count )
  {
    if ( unchecked_rows_left_ and InputSum::add_small( weights, count, &sums_[ first ] ) )
    {
      --unchecked_rows_left_;
      std::fill_n( &has_arrival_[ first ], count, 1 );
      return;
    }
    for ( size_t i = 0; i < count; ++i )
    {
      add( first + i, weights[ i ] );
    }
  }

  bool
  is_empty() const
  {
    return unchecked_rows_left_ == UNCHECKED_ROWS;
  }

  bool
  has_arrival( const size_t cell ) const
  {
    return has_arrival_[ cell ];
  }

  double
  sum( const size_t cell ) const
  {
    return has_wrapped_ ? InputSum::decode( sums_[ cell ] ) + wrapped_[ cell ] : InputSum::decode( sums_[ cell ] );
  }

  void
  clear()
  {
    if ( not is_empty() )
    {
      std::ranges::fill( sums_, 0 );
      std::ranges::fill( has_arrival_, 0 );
      std::fill_n( wrapped_.begin(), has_wrapped_ ? wrapped_.size() : 0, 0 );
      unchecked_rows_left_ = UNCHECKED_ROWS;
      has_wrapped_ = false;
    }
  }

private:
  // So many small weights cannot make a sum wrap round.
  static constexpr int32_t UNCHECKED_ROWS = InputSum::RANGE / 2 / InputSum::LARGEST_SMALL - 1;

  std::vector< int64_t > sums_;
  std::vector< double > wrapped_; // what each sum has lost by wrapping round
  std::vector< uint8_t > has_arrival_;
  int32_t unchecked_rows_left_ = UNCHECKED_ROWS;
  bool has_wrapped_ = false;
};

}
