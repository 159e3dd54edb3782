// The tuned populations and projections of one thread, and the order of their work in a step.
#pragma once

#include <algorithm>
#include <array>
#include <deque>
#include <map>
#include <memory>
#include <string>

#include "../interfaces.h"
#include "axons.h"

namespace pynn_net
{

class Cell;

// Where PyNN's time 0 lies on NEST's clock, on the models' clock and in the noise.
struct Origin
{
  int64_t kernel_step = 0;
  int64_t step = 0;
  uint32_t noise_step = 0;
  uint32_t seed = 0;
};

struct Trace
{
  size_t variable;
  std::vector< uint32_t > cells;
  std::vector< double > values; // step by step
};

// From the spikes of the step after this one.
struct Silence
{
  int64_t step;
  uint32_t cell;
  bool on;
};

struct LocalPopulation
{
  std::unique_ptr< NeuronGroup > group;
  size_t port_count;
  bool takes_current;
  std::vector< Cell* > nodes;
  std::vector< uint32_t > indices; // of each cell in the whole Population
  std::vector< uint32_t > fired; // in the last update
  std::vector< uint32_t > spiking; // those of them that are not silenced
  // After a resume the first update has been made already, and only its spikes are left to send.
  bool only_sends_spikes = false;
  std::deque< Silence > silences; // to come, in order
  std::vector< uint8_t > is_silent;
  std::vector< Trace > traces;
  // Recorded here, since a connection to NEST's recorder would take 32 kB for each cell.
  std::vector< uint8_t > records_spikes;
  std::vector< std::array< int64_t, 2 > > recorded_spikes; // step and index
};

struct LocalProjection
{
  static constexpr int32_t NO_COLUMN = -1;

  std::unique_ptr< SynapseRows > synapses;
  PlasticRows* plastic = nullptr; // the same, if they are
  bool reads_targets = false;
  Axons axons;
  size_t population;
  size_t port;
  std::vector< uint32_t > post_of_column, cell_of_column; // in the Projection's side, and in the group
  std::vector< int32_t > column_of_post, column_of_cell;
  uint32_t linked_sources = 0; // those before this one have their NEST connection, if they need one
};

// A spike through a NEST connection, or a current from a NEST device. These may have any delay.
struct DelayedInput
{
  static constexpr size_t CURRENT = SIZE_MAX;

  size_t population;
  size_t cell;
  size_t port;
  double value;
};

struct alignas( 128 ) ThreadNetwork
{
  std::vector< LocalPopulation > populations;
  std::vector< LocalProjection > projections;
  std::map< int64_t, std::vector< DelayedInput > > delayed;
  std::string failure;

  // Hand over the spikes of `step`, and make the next. Calls send( node ) for each of its spikes.
  template < typename Send >
  void
  update( const int64_t step, const Origin& origin, const Send& send )
  {
    if ( not failure.empty() )
    {
      return;
    }
    try
    {
      if ( step == 0 )
      {
        forget_earlier_spikes();
      }
      take_delayed_input( step );
      show_targets_to_rules( step, origin );
      for ( LocalProjection& projection : projections )
      {
        transmit( projection, step, origin );
      }
      for ( LocalPopulation& population : populations )
      {
        if ( not std::exchange( population.only_sends_spikes, false ) )
        {
          population.fired.clear();
          population.group->update( origin.step + step + 1, origin.noise_step + step, population.fired );
        }
        withhold_spikes( population, step );
        for ( const uint32_t cell : population.spiking )
        {
          send( population.nodes[ cell ] );
          if ( population.records_spikes[ cell ] )
          {
            population.recorded_spikes.push_back( { step + 1, population.indices[ cell ] } );
          }
        }
        record( population );
      }
    }
    catch ( const std::exception& error ) // thrown on, it would leave other ranks waiting
    {
      failure = error.what();
    }
  }

private:
  // What NEST delivers before the first step was sent before a reset.
  void
  forget_earlier_spikes()
  {
    delayed.clear();
    for ( LocalPopulation& population : populations )
    {
      population.spiking.clear();
    }
  }

  // Before any spike of this step has reached them.
  void
  show_targets_to_rules( const int64_t step, const Origin& origin )
  {
    looked_at_.clear();
    for ( LocalProjection& projection : projections )
    {
      LocalPopulation& population = populations[ projection.population ];
      if ( projection.reads_targets and not( projection.axons.reached_in( step ).empty() and population.spiking.empty() )
        and not std::ranges::count( looked_at_, projection.population ) )
      {
        population.group->look_ahead( origin.step + step + 1, origin.noise_step + step );
        looked_at_.push_back( projection.population );
      }
    }
  }

  void
  transmit( LocalProjection& projection, const int64_t step, const Origin& origin )
  {
    const LocalPopulation& population = populations[ projection.population ];
    spiking_columns_.clear();
    for ( const uint32_t cell : projection.plastic ? population.spiking : Indices() )
    {
      if ( projection.column_of_cell[ cell ] != LocalProjection::NO_COLUMN )
      {
        spiking_columns_.push_back( projection.column_of_cell[ cell ] );
      }
    }
    auto& rows = projection.axons.reached_in( step );
    if ( not rows.empty() or not spiking_columns_.empty() )
    {
      std::ranges::sort( rows ); // so that two spikes of one source follow one another
      projection.synapses->transmit( origin.step + step, rows, spiking_columns_, population.group->inbox( projection.port ) );
      rows.clear();
    }
    if ( const auto& next = projection.axons.reached_in( step + 1 ); not next.empty() )
    {
      projection.synapses->expect( next );
    }
  }

  void
  take_delayed_input( const int64_t step )
  {
    if ( const auto due = delayed.extract( step ) )
    {
      for ( const auto& [ population, cell, port, value ] : due.mapped() )
      {
        NeuronGroup& group = *populations[ population ].group;
        port == DelayedInput::CURRENT ? group.add_current( cell, value ) : group.inbox( port ).add( cell, value );
      }
    }
  }

  static void
  withhold_spikes( LocalPopulation& population, const int64_t step )
  {
    for ( auto& coming = population.silences; not coming.empty() and coming.front().step <= step; coming.pop_front() )
    {
      population.is_silent[ coming.front().cell ] = coming.front().on;
    }
    population.spiking = population.fired;
    std::erase_if( population.spiking, [ & ]( const uint32_t cell ) { return population.is_silent[ cell ]; } );
  }

  static void
  record( LocalPopulation& population )
  {
    for ( Trace& trace : population.traces )
    {
      for ( const uint32_t cell : trace.cells )
      {
        trace.values.push_back( population.group->get( trace.variable, cell ) );
      }
    }
  }

  std::vector< uint32_t > spiking_columns_;
  std::vector< size_t > looked_at_;
};

// Made anew whenever the module is installed.
inline std::vector< ThreadNetwork > networks;
inline Origin origin;

}
