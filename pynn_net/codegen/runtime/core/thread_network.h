// The tuned populations and projections of one thread, and the order of their work in a step.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <string>

#include "../interfaces.h"
#include "axons.h"
#include "normalisation.h"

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

inline Origin origin;

struct Trace
{
  size_t variable;
  std::vector< uint32_t > cells;
  std::vector< double > values; // sample by sample
};

struct LocalPopulation
{
  std::unique_ptr< NeuronGroup > group;
  uint32_t first_id;
  size_t port_count;
  bool takes_current;
  bool runs_a_step_behind; // its update belongs to the first half of a step, and fires for the next
  std::vector< Cell* > nodes;
  std::vector< uint32_t > indices; // of each cell in the whole Population
  std::vector< uint32_t > fired; // in the last update
  bool has_unsent_spikes = false; // the update has been made, and `fired` is yet to be sent
  std::vector< uint8_t > is_silent;
  std::vector< uint32_t > spiking; // those that were sent last, as they are not silenced
  std::vector< Trace > traces;
  int64_t next_sample = 1, steps_between_samples = 1;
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
  // In place of synapses, it may feed a modulatory port of this rule. Each source then has one empty row.
  PlasticRows* modulated = nullptr;
  Axons axons;
  size_t population;
  size_t port;
  std::vector< uint32_t > post_of_column, cell_of_column; // in the Projection's side, and in the group
  std::vector< int32_t > column_of_post, column_of_cell;
  uint32_t lowest_source_id;
  std::vector< int32_t > pre_of_source; // by ID, from the lowest; negative for a cell that is none
  bool needs_links; // NEST carries the spikes of neurons, but not those of our spike sources
  uint32_t linked_sources = 0; // those before this one have their NEST connection, if they need one
};

// A spike through a NEST connection, or a current from a NEST device. These may have any delay.
struct DelayedInput
{
  size_t population;
  size_t cell;
  size_t port; // of a spike
  double value;
};

struct alignas( 128 ) ThreadNetwork
{
  std::vector< LocalPopulation > populations;
  std::vector< LocalProjection > projections;
  std::map< int64_t, std::vector< DelayedInput > > delayed_spikes, delayed_currents; // by step
  std::vector< Normalisation > normalisations; // during one run
  bool is_halfway = false; // through a step; see driver.h
  std::string failure;

  // The tuned Population that starts at this ID, if there is one.
  LocalPopulation*
  population_from( const uint32_t first_id )
  {
    const auto found = std::ranges::find( populations, first_id, &LocalPopulation::first_id );
    return found == populations.end() ? nullptr : &*found;
  }

  template < typename Work >
  void
  unless_failed( const Work& work )
  {
    try
    {
      if ( failure.empty() )
      {
        work();
      }
    }
    catch ( const std::exception& error ) // thrown on, it would leave other ranks waiting
    {
      failure = error.what();
    }
  }

  // The first half of a step: the synapses hand over the spikes that reach them at `step`.
  void
  arrive_at( const int64_t step )
  {
    if ( step == 0 ) // what NEST has delivered was sent before a reset
    {
      delayed_spikes.clear();
      delayed_currents.clear();
    }
    take_due( delayed_spikes, step, []( NeuronGroup& group, const DelayedInput& spike ) { group.inbox( spike.port ).add( spike.cell, spike.value ); } );
    show_targets_to_rules( step );
    for ( LocalProjection& projection : projections )
    {
      if ( projection.modulated )
      {
        projection.modulated->modulate( projection.port, std::exchange( projection.axons.reached_in( step ), {} ).size() );
        continue;
      }
      if ( step > 0 and works_in_every_step( projection ) )
      {
        projection.plastic->go_on_to( origin.step + step );
      }
      transmit( projection, step );
    }
    for ( Normalisation& each : step > 0 ? std::span( normalisations ) : std::span< Normalisation >() )
    {
      each.apply_if_due( origin.step + step );
    }
    for ( LocalPopulation& population : populations )
    {
      if ( population.runs_a_step_behind )
      {
        update( population, step );
      }
      record_state( population, step );
    }
  }

  // The second half: the neurons go on to the next step, and those that fire in it are `spiking`.
  void
  go_on_from( const int64_t step )
  {
    take_due( delayed_currents, step, []( NeuronGroup& group, const DelayedInput& current ) { group.add_current( current.cell, current.value ); } );
    for ( LocalPopulation& population : populations )
    {
      if ( not population.runs_a_step_behind )
      {
        update( population, step );
      }
      population.has_unsent_spikes = false;
      population.spiking.clear();
      for ( const uint32_t cell : population.fired )
      {
        if ( not population.is_silent[ cell ] )
        {
          population.spiking.push_back( cell );
          if ( population.records_spikes[ cell ] )
          {
            population.recorded_spikes.push_back( { step + 1, population.indices[ cell ] } );
          }
        }
      }
    }
  }

  // Put spikes on their way to the rows, without NEST. The IDs of their sources ascend.
  void
  hand_to_rows( const Indices ids, const int64_t step )
  {
    for ( size_t number = 0; not ids.empty() and number < projections.size(); ++number )
    {
      LocalProjection& projection = projections[ number ];
      const uint32_t lowest = projection.lowest_source_id;
      for ( auto id = std::ranges::lower_bound( ids, lowest ); id != ids.end() and *id - lowest < projection.pre_of_source.size(); ++id )
      {
        if ( const int32_t pre = projection.pre_of_source[ *id - lowest ]; pre >= 0 )
        {
          projection.axons.send( pre, step );
        }
      }
    }
  }

  // For a reset.
  void
  forget_spikes()
  {
    is_halfway = false;
    for ( LocalPopulation& population : populations )
    {
      population.fired.clear();
      population.spiking.clear();
      population.has_unsent_spikes = false;
      population.group->empty_inputs();
    }
    for ( LocalProjection& projection : projections )
    {
      projection.axons.forget_spikes();
    }
  }

private:
  static void
  update( LocalPopulation& population, const int64_t step )
  {
    if ( std::exchange( population.has_unsent_spikes, true ) ) // it was made before a checkpoint
    {
      return population.group->empty_inputs();
    }
    population.fired.clear();
    population.group->update( origin.step + step + 1, origin.noise_step + step, population.fired );
  }

  static bool
  works_in_every_step( const LocalProjection& projection )
  {
    return projection.plastic and projection.plastic->works_in_every_step();
  }

  // Before any spike of this step has reached them.
  void
  show_targets_to_rules( const int64_t step )
  {
    looked_at_.clear();
    for ( LocalProjection& projection : projections )
    {
      LocalPopulation& population = populations[ projection.population ];
      if ( projection.reads_targets and ( works_in_every_step( projection ) or not projection.axons.reached_in( step ).empty() or not population.spiking.empty() )
        and not std::ranges::count( looked_at_, projection.population ) )
      {
        population.group->look_ahead( origin.step + step + 1, origin.noise_step + step );
        looked_at_.push_back( projection.population );
      }
    }
  }

  void
  transmit( LocalProjection& projection, const int64_t step )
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

  template < typename Take >
  void
  take_due( std::map< int64_t, std::vector< DelayedInput > >& delayed, const int64_t step, const Take& take )
  {
    if ( const auto due = delayed.extract( step ) )
    {
      for ( const DelayedInput& input : due.mapped() )
      {
        take( *populations[ input.population ].group, input );
      }
    }
  }

  static void
  record_state( LocalPopulation& population, const int64_t step )
  {
    if ( step != population.next_sample )
    {
      return;
    }
    population.next_sample += population.steps_between_samples;
    for ( Trace& trace : population.traces )
    {
      trace.values.resize( trace.values.size() + trace.cells.size() );
      population.group->read( trace.variable, trace.cells, trace.values.data() + trace.values.size() - trace.cells.size() );
    }
  }

  std::vector< uint32_t > spiking_columns_;
  std::vector< size_t > looked_at_;
};

// Made anew whenever the module is installed.
inline std::vector< ThreadNetwork > networks;

}
