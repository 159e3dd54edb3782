// Making, reading, writing and recording tuned populations. Indices are those of a whole
// Population, and must be of cells on this rank.
#pragma once

#include "calls.h"
#include "cell.h"

namespace pynn_net
{

// Calls function( population, cell, i ) for the i-th of the indices, on whichever thread it is.
template < typename Function >
Message
for_each_cell( const size_t first_id, const int32_t* indices, const int64_t count, const Function& function )
{
  return guarded(
    [ & ]
    {
      int64_t found = 0;
      for ( size_t thread = 0; thread < networks.size(); ++thread )
      {
        LocalPopulation* const population = networks[ thread ].population_from( first_id );
        const ThreadShare share( first_id, thread );
        for ( int64_t i = 0; population and i < count; ++i )
        {
          if ( const auto place = share.place_of( indices[ i ] ); place and *place < population->nodes.size() )
          {
            function( *population, *place, i );
            ++found;
          }
        }
      }
      if ( found < count )
      {
        throw std::invalid_argument( "the cell is not in this network, or not on this rank" );
      }
    } );
}

extern "C"
{

Message
add_population( MakeNeuronGroup* make, const int64_t first_id, const int64_t size, const int64_t port_count, const bool takes_current, const bool runs_a_step_behind, const int64_t first_stream )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      auto& populations = networks[ thread ].populations;
      LocalPopulation& population = populations.emplace_back();
      std::vector< uint32_t > noise_streams;
      for ( int64_t index = 0; index < size; ++index )
      {
        if ( Cell* const cell = static_cast< Cell* >( local_node( first_id + index, thread ) ) )
        {
          cell->population = populations.size() - 1;
          cell->place = population.nodes.size();
          population.nodes.push_back( cell );
          population.indices.push_back( index );
          noise_streams.push_back( first_stream + index );
        }
      }
      population.records_spikes.resize( population.nodes.size() );
      population.is_silent.resize( population.nodes.size() );
      population.first_id = first_id;
      population.runs_a_step_behind = runs_a_step_behind;
      population.port_count = port_count;
      population.takes_current = takes_current;
      population.group.reset( make( noise_streams, origin.seed, tics_per_step() ) );
    } );
}

Message
exchange_cell_values( const int64_t first_id, const int64_t variable, const int32_t* indices, double* values, const int64_t count, const bool write )
{
  return for_each_cell( first_id,
    indices,
    count,
    [ & ]( LocalPopulation& population, const uint32_t cell, const size_t i )
    {
      write ? population.group->set( variable, cell, values[ i ] ) : population.group->read( variable, { &cell, 1 }, values + i );
    } );
}

// Whether all state of the Population's cells on this rank is.
Message
is_finite( const int64_t number, bool* answer )
{
  return guarded(
    [ & ] { *answer = std::ranges::all_of( networks, [ & ]( ThreadNetwork& each ) { return each.populations.at( number ).group->is_finite(); } ); } );
}

// How often each cell fires in the next step, silenced or not; NaN if its update has yet to decide that.
// Writing this or the next takes up a checkpoint. The indices ascend.
Message
exchange_unsent_spikes( const int64_t first_id, const int32_t* indices, double* counts, const int64_t count, const bool write )
{
  return for_each_cell( first_id,
    indices,
    count,
    [ & ]( LocalPopulation& population, const uint32_t cell, const size_t i )
    {
      if ( write and not std::isnan( counts[ i ] ) )
      {
        population.has_unsent_spikes = true;
        population.fired.insert( population.fired.end(), size_t( counts[ i ] ), cell );
      }
      counts[ i ] = population.has_unsent_spikes ? std::ranges::equal_range( population.fired, cell ).size() : NAN;
    } );
}

// The sum of the weights that wait at a port for each cell's next update; NaN if no spike does.
Message
exchange_arrivals( const int64_t first_id, const int64_t port, const int32_t* indices, double* sums, const int64_t count, const bool write )
{
  return for_each_cell( first_id,
    indices,
    count,
    [ & ]( LocalPopulation& population, const size_t cell, const size_t i )
    {
      Inbox& inbox = population.group->inbox( port );
      if ( write and not std::isnan( sums[ i ] ) )
      {
        inbox.restore( cell, sums[ i ] );
      }
      sums[ i ] = inbox.total( cell );
    } );
}

Message
set_noise_streams( const int64_t first_id, const int32_t* indices, const int64_t* streams, const int64_t count )
{
  return for_each_cell( first_id,
    indices,
    count,
    [ & ]( LocalPopulation& population, const size_t cell, const size_t i ) { population.group->set_noise_stream( cell, streams[ i ] ); } );
}

Message
set_noise_seed( const int64_t number, const int64_t seed )
{
  return on_each_thread( [ & ]( const size_t thread ) { networks[ thread ].populations.at( number ).group->set_noise_seed( seed ); } );
}

// A silent cell's spikes are withheld, from those of the next step on.
Message
set_silent( const int64_t first_id, const int32_t* indices, const bool* is_silent, const int64_t count )
{
  return for_each_cell(
    first_id, indices, count, [ & ]( LocalPopulation& population, const size_t cell, const size_t i ) { population.is_silent[ cell ] = is_silent[ i ]; } );
}

Message
record_spikes( const int64_t first_id, const int32_t* indices, const int64_t count )
{
  return for_each_cell(
    first_id, indices, count, []( LocalPopulation& population, const size_t cell, size_t ) { population.records_spikes[ cell ] = 1; } );
}

Message
stop_recording( const int64_t number )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      LocalPopulation& population = networks[ thread ].populations.at( number );
      std::ranges::fill( population.records_spikes, 0 );
      population.recorded_spikes.clear();
      population.traces.clear();
    } );
}

// As rows of step and index. With null for `spikes`, only counts them.
Message
take_spikes( const int64_t number, int64_t* spikes, int64_t* count )
{
  *count = 0;
  for ( ThreadNetwork& network : networks )
  {
    if ( size_t( number ) >= network.populations.size() )
    {
      return "the Population is not in this network";
    }
    auto& recorded = network.populations[ number ].recorded_spikes;
    *count += recorded.size();
    if ( spikes )
    {
      for ( const auto& spike : recorded )
      {
        spikes = std::ranges::copy( spike, spikes ).out;
      }
      recorded.clear();
    }
  }
  return nullptr;
}

Message
add_trace( const int64_t first_id, const int64_t variable, const int32_t* indices, const int64_t count )
{
  return for_each_cell( first_id,
    indices,
    count,
    [ & ]( LocalPopulation& population, const size_t cell, size_t )
    {
      if ( population.traces.empty() or population.traces.back().variable != size_t( variable ) )
      {
        population.traces.push_back( { size_t( variable ) } );
      }
      population.traces.back().cells.push_back( cell );
    } );
}

Message
plan_samples( const int64_t number, const int64_t first_step, const int64_t every )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      LocalPopulation& population = networks[ thread ].populations.at( number );
      population.next_sample = first_step;
      population.steps_between_samples = every;
    } );
}

// Moves what has been recorded into values[ sample ][ i ], for the ascending indices of add_trace.
Message
take_trace( const int64_t number, const int64_t variable, const int32_t* indices, const int64_t count, double* values, const int64_t steps )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      LocalPopulation& population = networks[ thread ].populations.at( number );
      const auto trace = std::ranges::find( population.traces, size_t( variable ), &Trace::variable );
      if ( trace == population.traces.end() )
      {
        return;
      }
      const size_t width = trace->cells.size();
      if ( trace->values.size() != width * steps )
      {
        throw std::runtime_error( "the recording has gaps, since the run failed" );
      }
      for ( size_t i = 0; i < width; ++i )
      {
        const int32_t index = population.indices[ trace->cells[ i ] ];
        const size_t column = std::lower_bound( indices, indices + count, index ) - indices;
        for ( int64_t step = 0; step < steps; ++step )
        {
          values[ step * count + column ] = trace->values[ step * width + i ];
        }
      }
      trace->values = std::vector< double >();
    } );
}
}

}
