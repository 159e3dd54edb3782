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
    add_alike( 1, [ = ]( size_t ) { return cell; }, weight );
  }

  // One weight for the cells cell_of( 0 ), cell_of( 1 ) and so on.
  template < typename CellOf >
  void
  add_alike( const size_t count, const CellOf cell_of, const double weight )
  {
    add_encoded( count, cell_of, [ encoded = InputSum::encode( weight ) ]( size_t ) { return encoded; } );
  }

  // weights[ i ] is for the cell cell_of( i ).
  template < typename CellOf >
  void
  add_listed( const size_t count, const CellOf cell_of, const double* __restrict weights )
  {
    encoded_.resize( std::max( encoded_.size(), count ) );
    int64_t* __restrict const encoded = encoded_.data();
    InputSum::are_small( weights, count ) ? std::transform( weights, weights + count, encoded, []( double x ) { return InputSum::encode_small( x ); } )
                                          : std::transform( weights, weights + count, encoded, InputSum::encode );
    add_encoded( count, cell_of, [ = ]( const size_t i ) { return encoded[ i ]; } );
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
    add_listed( count, [ = ]( const size_t i ) { return first + i; }, weights );
  }

  // What a cell's neuron will be given, or NaN if no spike has arrived.
  double
  total( const size_t cell ) const
  {
    return sums_[ cell ] or marks_[ cell ] ? sums_[ cell ] * ( 1 / InputSum::ONE ) + wrapped_[ cell ] : NAN;
  }

  // Put back such a total, to which nothing more will be added.
  void
  restore( const size_t cell, const double total )
  {
    unchecked_rows_left_ = 0;
    mark( cell, total );
  }

  bool
  is_empty() const
  {
    return unchecked_rows_left_ == UNCHECKED_ROWS;
  }

  // Each as an InputSum.
  int64_t*
  sums()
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

  // The caller may have set the sums before some cell to 0 already.
  void
  clear( const size_t first_cell )
  {
    if ( not is_empty() )
    {
      std::fill( sums_.begin() + first_cell, sums_.end(), 0 );
      std::fill_n( marks_.begin(), has_marks_ ? marks_.size() : 0, 0 );
      std::fill_n( wrapped_.begin(), has_wrapped_ ? wrapped_.size() : 0, 0 );
      unchecked_rows_left_ = UNCHECKED_ROWS;
      has_marks_ = has_wrapped_ = false;
    }
  }

private:
  template < typename CellOf, typename EncodedOf >
  void
  add_encoded( const size_t count, const CellOf cell_of, const EncodedOf encoded_of )
  {
    unchecked_rows_left_ = 0;
    int64_t* const sums = sums_.data();
#pragma GCC unroll 4
    for ( size_t i = 0; i < count; ++i )
    {
      int64_t sum;
      const size_t cell = cell_of( i );
      const bool has_wrapped = __builtin_add_overflow( sums[ cell ], encoded_of( i ), &sum );
      sums[ cell ] = sum;
      if ( has_wrapped or sum == 0 ) [[unlikely]]
      {
        mark( cell, has_wrapped ? std::copysign( InputSum::RANGE, encoded_of( i ) ) : 0 );
      }
    }
  }

  [[gnu::noinline]] void
  mark( const size_t cell, const double lost )
  {
    marks_[ cell ] = has_marks_ = true;
    wrapped_[ cell ] += lost;
    has_wrapped_ |= lost != 0;
  }

  // So many small weights cannot make a sum wrap round.
  static constexpr int32_t UNCHECKED_ROWS = InputSum::RANGE / 2 / InputSum::LARGEST_SMALL - 1;

  std::vector< int64_t > sums_;
  std::vector< int64_t > encoded_; // room to work in
  std::vector< double > wrapped_;
  std::vector< uint8_t > marks_;
  int32_t unchecked_rows_left_ = UNCHECKED_ROWS;
  bool has_marks_ = false;
  bool has_wrapped_ = false;
};

}
