// The parameters of some cells, and the numbers that follow from them alone. One that all cells
// share is kept once, so that a step need not read it from memory for each.
#pragma once

#include <vector>

#include "../vectors/lanes.h"

namespace pynn_net
{

template < size_t N, size_t COUNT >
class Constants
{
public:
  struct OfBatch
  {
    const Constants& all;
    size_t batch;
    const double* shared = nullptr; // a copy of them, if all cells share every one

    Numbers< N >
    operator[]( const size_t number ) const
    {
      if ( shared )
      {
        return pynn_net::all< N >( shared[ number ] );
      }
      const Column& column = all.columns_[ number ];
      // Part by part, since the compiler would take a whole copy through memory.
      return FOR_EACH_PART( column.batches[ batch & column.batch_mask ].parts[ k ] );
    }
  };

  explicit Constants( const size_t cells )
    : cells_( cells )
  {
  }

  bool
  are_all_shared() const
  {
    return std::ranges::none_of( columns_, &Column::batch_mask );
  }

  std::array< double, COUNT + 1 > // and never empty
  of_the_first_cell() const
  {
    std::array< double, COUNT + 1 > values {};
    std::ranges::transform(
      columns_, values.begin(), []( const Column& column ) { return first_lane( column.batches[ 0 ] ); } );
    return values;
  }

  void
  set( const size_t number, const size_t cell, const double value )
  {
    Column& column = columns_[ number ];
    if ( not have_same_bits( lane_of( OfBatch { *this, cell / LANES }[ number ], cell % LANES ), value ) )
    {
      spread( column );
      set_lane( column.batches[ cell / LANES ], cell % LANES, value );
      column.has_changed = has_changed_ = true;
    }
  }

  void
  set_all( const size_t number, const double* values )
  {
    Column& column = columns_[ number ];
    if ( cells_ == 0 )
    {
      return;
    }
    if ( std::all_of( values, values + cells_, [ & ]( const double x ) { return have_same_bits( x, *values ); } ) )
    {
      share( column );
      column.batches[ 0 ] = all< N >( *values );
    }
    else
    {
      spread( column );
      std::memcpy( static_cast< void* >( column.batches.data() ), values, cells_ * sizeof( double ) );
    }
    column.has_changed = has_changed_ = true;
  }

  // The last constants are derived: derive( number, of_batch ) gives one from its `inputs`.
  template < typename Derive >
  void
  bring_up_to_date( const std::vector< std::vector< size_t > >& inputs, const Derive& derive )
  {
    if ( not has_changed_ )
    {
      return;
    }
    has_changed_ = false;
    const size_t given = COUNT - inputs.size();
    for ( size_t number = 0; number < given; ++number )
    {
      share_if_alike( columns_[ number ] );
    }
    for ( size_t number = given; number < COUNT; ++number )
    {
      Column& column = columns_[ number ];
      bool varies = false;
      for ( const size_t input : inputs[ number - given ] )
      {
        column.has_changed |= columns_[ input ].has_changed;
        varies |= columns_[ input ].batch_mask != 0;
      }
      varies ? spread( column ) : share( column );
      for ( size_t batch = 0; column.has_changed and batch < column.batches.size(); ++batch )
      {
        column.batches[ batch ] = derive( number, OfBatch { *this, batch } );
      }
    }
    for ( Column& column : columns_ )
    {
      column.has_changed = false;
    }
  }

private:
  static constexpr size_t LANES = N * REGISTER_LANES;

  struct Column
  {
    std::vector< Numbers< N > > batches { all< N >( 0 ) };
    size_t batch_mask = 0; // with 0, every batch reads the first
    bool has_changed = true;
  };

  void
  spread( Column& column ) const
  {
    if ( not std::exchange( column.batch_mask, SIZE_MAX ) )
    {
      column.batches.resize( cells_ / LANES + 1, all< N >( first_lane( column.batches[ 0 ] ) ) );
    }
  }

  static void
  share( Column& column )
  {
    if ( std::exchange( column.batch_mask, 0 ) )
    {
      column.batches = std::vector { all< N >( first_lane( column.batches[ 0 ] ) ) };
    }
  }

  void
  share_if_alike( Column& column ) const
  {
    if ( not column.has_changed or not column.batch_mask )
    {
      return;
    }
    for ( size_t cell = 0; cell < cells_; ++cell )
    {
      if ( not have_same_bits(
             lane_of( column.batches[ cell / LANES ], cell % LANES ), first_lane( column.batches[ 0 ] ) ) )
      {
        return;
      }
    }
    share( column );
  }

  const size_t cells_;
  std::array< Column, COUNT > columns_;
  bool has_changed_ = true;
};

}
