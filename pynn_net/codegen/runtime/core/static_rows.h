// The static synapses of one Projection on one thread. While they all have one weight, that is kept once.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>
#include <optional>

#include "../interfaces.h"

namespace pynn_net
{

// Unlike a std::vector, a large one grows where it is, and never needs room for two copies.
template < typename Value >
class GrowingArray
{
public:
  Value*
  data() const
  {
    return values_.get();
  }

  Value*
  with_room_for( const size_t size )
  {
    if ( size > capacity_ )
    {
      void* const moved = std::realloc( values_.get(), 2 * size * sizeof( Value ) );
      if ( not moved )
      {
        throw std::bad_alloc();
      }
      values_.release();
      values_.reset( static_cast< Value* >( moved ) );
      capacity_ = 2 * size;
    }
    return data();
  }

private:
  std::unique_ptr< Value, void ( * )( void* ) > values_ { nullptr, std::free };
  size_t capacity_ = 0;
};

// `Column` is the smallest integer that can number the targets.
template < typename Column >
class StaticRows final : public SynapseRows
{
public:
  explicit StaticRows( const Indices cells )
    : cells_( cells.begin(), cells.end() )
    , cells_are_in_a_run_( are_in_a_run( cells ) )
  {
  }

  void
  add_row( const Indices columns, const double* weights ) override
  {
    const size_t first = starts_.back();
    if ( first + columns.size() > UINT32_MAX )
    {
      throw std::length_error( "a Projection has over 2**32 synapses on one thread" );
    }
    std::ranges::copy( columns, columns_.with_room_for( first + columns.size() ) + first );
    if ( first == 0 )
    {
      shared_weight_ = weights[ 0 ];
    }
    starts_.push_back( first + columns.size() );
    write( starts_.size() - 2, PRESENT_WEIGHT, weights );
  }

  void
  remove_rows() override
  {
    starts_.resize( 1 );
  }

  size_t
  synapse_count( const size_t row ) const override
  {
    return columns_of( row ).size();
  }

  RowShape
  shape( const size_t row ) const override
  {
    shown_columns_.assign( columns_of( row ).begin(), columns_of( row ).end() );
    return { shown_columns_.data(), shown_columns_.size(), RowShape::NO_GAP };
  }

  void
  expect( const Indices rows ) const override
  {
    for ( const uint32_t row : rows )
    {
      prefetch( columns_of( row ) );
      prefetch( shared_weight_ ? std::span< double >() : weights_of( row ) );
    }
  }

  void
  transmit( int64_t, const Indices rows, Indices, Inbox& inbox ) override
  {
    expect( rows );
    for ( const uint32_t row : rows )
    {
      const Column* const columns = columns_of( row ).data();
      const uint32_t* const cells = cells_.data();
      cells_are_in_a_run_
        ? deliver(
            row, [ =, first = size_t( *cells ) ]( const size_t i ) { return first + columns[ i ]; }, inbox )
        : deliver( row, [ = ]( const size_t i ) { return cells[ columns[ i ] ]; }, inbox );
    }
  }

  void
  read( const size_t row, int64_t, int64_t, double* values ) override
  {
    const size_t size = columns_of( row ).size();
    shared_weight_ ? std::fill_n( values, size, *shared_weight_ ) : std::ranges::copy( weights_of( row ), values ).out;
  }

  void
  write( const size_t row, int64_t, const double* values ) override
  {
    const size_t size = columns_of( row ).size(), all = starts_.back();
    if ( shared_weight_ and std::count( values, values + size, *shared_weight_ ) == std::ptrdiff_t( size ) )
    {
      return;
    }
    double* const weights = weights_.with_room_for( all );
    if ( const auto shared = std::exchange( shared_weight_, std::nullopt ) )
    {
      std::fill_n( weights, all, *shared );
    }
    std::copy_n( values, size, weights + starts_[ row ] );
  }

private:
  std::span< Column >
  columns_of( const size_t row ) const
  {
    return { columns_.data() + starts_[ row ], columns_.data() + starts_[ row + 1 ] };
  }

  std::span< double >
  weights_of( const size_t row ) const
  {
    return { weights_.data() + starts_[ row ], weights_.data() + starts_[ row + 1 ] };
  }

  template < typename CellOf >
  void
  deliver( const size_t row, const CellOf cell_of, Inbox& inbox ) const
  {
    const size_t count = columns_of( row ).size();
    shared_weight_ ? inbox.add_alike( count, cell_of, *shared_weight_ )
                   : inbox.add_listed( count, cell_of, weights_of( row ).data() );
  }

  const std::vector< uint32_t > cells_;
  const bool cells_are_in_a_run_;
  std::vector< uint32_t > starts_ { 0 };
  GrowingArray< Column > columns_;
  GrowingArray< double > weights_;
  std::optional< double > shared_weight_;
  mutable std::vector< uint32_t > shown_columns_; // until the next call of `shape`
};

inline std::unique_ptr< SynapseRows >
make_static_rows( const Indices cells )
{
  if ( cells.size() <= UINT16_MAX )
  {
    return std::make_unique< StaticRows< uint16_t > >( cells );
  }
  return std::make_unique< StaticRows< uint32_t > >( cells );
}

}
