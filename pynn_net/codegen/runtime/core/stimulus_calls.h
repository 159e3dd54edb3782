// What the spike sources, the inputs and the drives will do. The arrays must outlast the next run.
#pragma once

#include "calls.h"
#include "stimuli.h"

namespace pynn_net
{

// A Population is given by its first ID and its size, and columns[ i ] belongs to the cell indices[ i ].
inline LocalCells
local_cells( const size_t thread, const int64_t first_id, const int64_t size, const int32_t* indices, const int64_t* columns, const int64_t count )
{
  LocalCells cells { .tuned = networks[ thread ].population_from( first_id ) };
  const ThreadShare share( first_id, thread );
  for ( int64_t index = share.first; not cells.tuned and index < size; index += share.stride )
  {
    cells.stock.push_back( local_node( first_id + index, thread ) );
  }
  for ( int64_t i = 0; i < count; ++i )
  {
    if ( const auto place = share.place_of( indices[ i ] ) )
    {
      cells.places.push_back( *place );
      cells.columns.push_back( columns[ i ] );
    }
  }
  return cells;
}

extern "C"
{

// Every rank must call this once the connections have changed, since NEST sorts them first.
Message
find_source_connections( const int64_t* ids, const int64_t count )
{
  return guarded(
    [ & ]
    {
      Dictionary wanted;
      wanted[ nest::names::source ] = nest::NodeCollection::create( std::vector< size_t >( ids, ids + count ) );
      for ( Stimuli& each : stimuli )
      {
        each.sources.connections.clear();
      }
      for ( const nest::ConnectionID& id : kernel().connection_manager.get_connections( wanted ) )
      {
        const size_t thread = id.get_target_thread(), port = id.get_port();
        if ( local_node( id.get_target_node_id(), thread )->has_proxies() )
        {
          auto& of_source = stimuli[ thread ].sources.connections[ id.get_source_node_id() ];
          size_t& first = of_source.emplace( id.get_synapse_model_id(), port ).first->second;
          first = std::min( first, port );
        }
      }
    } );
}

// Rows of step and source, in that order.
Message
list_source_spikes( const int64_t* spikes, const int64_t count )
{
  for ( Stimuli& each : stimuli )
  {
    each.sources.listed = { reinterpret_cast< const SourceSpike* >( spikes ), size_t( count ) };
  }
  return nullptr;
}

// `sources` has rows as in PoissonSources::Source. They hold until the next call for that Population.
Message
set_poisson_sources( const int64_t first_id, const int64_t key, const double* sources, const bool* is_recorded, const int64_t size )
{
  return guarded(
    [ & ]
    {
      const std::span rows( reinterpret_cast< const PoissonSources::Source* >( sources ), size );
      poisson_sources.erase( first_id );
      poisson_sources.try_emplace( first_id, first_id, Key( key ), rows, is_recorded );
    } );
}

// As rows of step and source. With null for `spikes`, only counts them.
Message
take_poisson_spikes( int64_t* spikes, int64_t* count )
{
  std::vector< SourceSpike >& recorded = stimuli[ 0 ].sources.recorded;
  *count = recorded.size();
  if ( spikes )
  {
    std::ranges::copy( std::exchange( recorded, {} ), reinterpret_cast< SourceSpike* >( spikes ) );
  }
  return nullptr;
}

// Its draws count from the step `zero`. `means` has the mean number of spikes in a step, for each cell.
Message
add_poisson_input( const int64_t first_id, const int64_t size, const int32_t* indices, const int64_t* streams, const int64_t count, const int64_t receptor, const int64_t key, const int64_t zero, const double* means,
  const double* weight )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      const ThreadShare share( first_id, thread );
      std::vector< double > own_means;
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( share.place_of( indices[ i ] ) )
        {
          own_means.push_back( means[ i ] );
        }
      }
      stimuli[ thread ].poisson_inputs.emplace_back(
        local_cells( thread, first_id, size, indices, streams, count ), receptor, Key( key ), zero, own_means, *weight );
    } );
}

// See Drive. `steady` has a value for every cell of the Population.
Message
add_drive( const int64_t first_id, const int64_t size, const int64_t variable, const char* name, const int64_t lead, const double* steady )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      Drive drive { local_cells( thread, first_id, size, nullptr, nullptr, 0 ), variable, name, lead, {} };
      const ThreadShare share( first_id, thread );
      for ( int64_t index = share.first; index < size; index += share.stride )
      {
        drive.steady.push_back( steady[ index ] );
      }
      stimuli[ thread ].drives.push_back( std::move( drive ) );
    } );
}

// To the last drive. `shape` is as Wave::Shape, and `table` has `width` columns between the `edges`.
Message
add_wave( const int64_t first_id, const int32_t* indices, const int64_t* columns, const int64_t count, const double* shape, const int64_t key, const int64_t* edges, const int64_t edge_count, const double* table, const int64_t width )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      stimuli[ thread ].drives.back().waves.emplace_back( local_cells( thread, first_id, 0, indices, columns, count ),
        *reinterpret_cast< const Wave::Shape* >( shape ),
        Key( key ),
        Wave::Table { { edges, size_t( edge_count ) }, table, size_t( width ) } );
    } );
}

// And the normalisations.
Message
withdraw_stimuli()
{
  for ( Stimuli& each : stimuli )
  {
    each.sources.listed = {};
    each.poisson_inputs.clear();
    each.drives.clear();
  }
  for ( ThreadNetwork& each : networks )
  {
    each.normalisations.clear();
  }
  return nullptr;
}
}

}
