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
    , marks_( cells )
  {
  }

  void
  add( const size_t cell, const double weight )
  {
    add_listed( 1, [ = ]( size_t ) { return cell; }, [ = ]( size_t ) { return weight; } );
  }

  // weight_of( i ) is for the cell cell_of( i ).
  template < typename CellOf, typename WeightOf >
  void
  add_listed( const size_t count, const CellOf cell_of, const WeightOf weight_of )
  {
    unchecked_rows_left_ = 0;
    int64_t* const sums = sums_.data();
    for ( size_t i = 0; i < count; ++i )
    {
      int64_t sum;
      const size_t cell = cell_of( i );
      const bool has_wrapped = __builtin_add_overflow( sums[ cell ], InputSum::encode( weight_of( i ) ), &sum );
      sums[ cell ] = sum;
      if ( has_wrapped or sum == 0 ) [[unlikely]]
      {
        marks_[ cell ] = has_marks_ = true;
        wrapped_[ cell ] += has_wrapped ? std::copysign( InputSum::RANGE, weight_of( i ) ) : 0;
        has_wrapped_ |= has_wrapped;
      }
    }
  }

  // One weight for each of `count` neighbouring cells.
  void
  add_row( const size_t first, const double* weights, const size_t count )
  {
    if ( unchecked_rows_left_ and InputSum::add_small( weights, count, &sums_[ first ] ) )
    {
      --unchecked_rows_left_;
      std::fill_n( &marks_[ first ], count, has_marks_ = true );
      return;
    }
    add_listed( count, [ & ]( const size_t i ) { return first + i; }, [ = ]( const size_t i ) { return weights[ i ]; } );
  }

  bool
  is_empty() const
  {
    return unchecked_rows_left_ == UNCHECKED_ROWS;
  }

  // Each as an InputSum.
  const int64_t*
  sums() const
  {
    return sums_.data();
  }

  // A spike has arrived wherever the sum is not 0, and wherever there is a mark. Null if there is none.
  const uint8_t*
  marks() const
  {
    return has_marks_ ? marks_.data() : nullptr;
  }

  // What each sum has lost by wrapping round. Null if none has.
  const double*
  wrapped() const
  {
    return has_wrapped_ ? wrapped_.data() : nullptr;
  }

  void
  clear()
  {
    if ( not is_empty() )
    {
      std::ranges::fill( sums_, 0 );
      std::fill_n( marks_.begin(), has_marks_ ? marks_.size() : 0, 0 );
      std::fill_n( wrapped_.begin(), has_wrapped_ ? wrapped_.size() : 0, 0 );
      unchecked_rows_left_ = UNCHECKED_ROWS;
      has_marks_ = has_wrapped_ = false;
    }
  }

private:
  // So many small weights cannot make a sum wrap round.
  static constexpr int32_t UNCHECKED_ROWS = InputSum::RANGE / 2 / InputSum::LARGEST_SMALL - 1;

  std::vector< int64_t > sums_;
  std::vector< double > wrapped_;
  std::vector< uint8_t > marks_;
  int32_t unchecked_rows_left_ = UNCHECKED_ROWS;
  bool has_marks_ = false;
  bool has_wrapped_ = false;
};

}
