// The rows of a Projection by their source, and the spikes that are on their way to them.
// Steps count from PyNN's time 0.
#pragma once

#include <bit>
#include <cstdint>
#include <ranges>
#include <vector>

namespace pynn_net
{

class Axons
{
public:
  // Sources ascend from one call to the next.
  void
  add_row( const uint32_t source, const uint32_t delay )
  {
    first_rows_.resize( source + 1, delays_.size() );
    delays_.push_back( delay );
    if ( delay >= due_.size() )
    {
      due_.resize( std::bit_ceil( delay + 1 ) ); // while no spike is on its way
    }
  }

  void
  remove_rows()
  {
    first_rows_.clear();
    delays_.clear();
  }

  // Those from some source on have no rows.
  uint32_t
  source_count() const
  {
    return first_rows_.size();
  }

  auto
  rows_from( const uint32_t first_source, const uint32_t end_of_sources ) const
  {
    return std::views::iota( first_row( first_source ), first_row( end_of_sources ) );
  }

  uint32_t
  delay( const size_t row ) const
  {
    return delays_[ row ];
  }

  // A spike reaches a row with a delay of one step in the step of the spike, and acts in the next.
  // Rows that it would reach in step 0 or before had it before a reset or a checkpoint.
  void
  send( const uint32_t source, const int64_t step )
  {
    for ( const uint32_t row : rows_from( source, source + 1 ) )
    {
      if ( const int64_t arrival = step + delays_[ row ] - 1; arrival > 0 )
      {
        reached_in( arrival ).push_back( row );
      }
    }
  }

  std::vector< uint32_t >&
  reached_in( const int64_t step )
  {
    return due_[ step & ( due_.size() - 1 ) ];
  }

  // No spike arrives so many steps from now, or later.
  size_t
  horizon() const
  {
    return due_.size();
  }

  void
  forget_spikes()
  {
    for ( auto& rows : due_ )
    {
      rows.clear();
    }
  }

private:
  uint32_t
  first_row( const uint32_t source ) const
  {
    return source < first_rows_.size() ? first_rows_[ source ] : delays_.size();
  }

  std::vector< uint32_t > first_rows_; // by source
  std::vector< uint32_t > delays_; // by row, in steps
  std::vector< std::vector< uint32_t > > due_ = decltype( due_ )( 1 ); // a ring of steps
};

}
