// Making, reading and writing tuned projections. Indices are those of a Projection's two sides.
#pragma once

#include <cfloat>
#include <ranges>

#include "calls.h"
#include "cell.h"
#include "row_link.h"
#include "static_rows.h"

namespace pynn_net
{

inline constexpr const char* ROW_LINK = "pynn_net_row_link";

template < typename Function >
Message
on_each_part( const size_t number, const Function& function )
{
  return on_each_thread( [ & ]( const size_t thread ) { function( networks[ thread ].projections.at( number ), thread ); } );
}

// In place of a variable's number, beside SynapseRows::PRESENT_WEIGHT: the delay in steps, and
// counting down from the next, the variables that a rule keeps once for each row.
inline constexpr int64_t DELAY = -2, FIRST_OF_THE_ROW = -3;

// Lists of synapses go thread by thread, and row by row.
inline size_t
synapses_before( const size_t thread, const size_t number, const uint32_t first, const uint32_t end )
{
  size_t count = 0;
  for ( size_t earlier = 0; earlier < thread; ++earlier )
  {
    const LocalProjection& part = networks[ earlier ].projections.at( number );
    for ( const size_t row : part.axons.rows_from( first, end ) )
    {
      count += part.synapses->synapse_count( row );
    }
  }
  return count;
}

// Calls function( pre, row ) for each row whose source is in [first, end).
template < typename Function >
void
for_each_source_and_row( const LocalProjection& part, const uint32_t first, const uint32_t end, const Function& function )
{
  for ( uint32_t pre = first; pre < std::min( end, part.axons.source_count() ); ++pre )
  {
    for ( const size_t row : part.axons.rows_from( pre, pre + 1 ) )
    {
      function( pre, row );
    }
  }
}

// The same with function( pre, shape, values by slot ).
template < typename Function >
void
for_each_row( LocalProjection& part,
  const uint32_t first,
  const uint32_t end,
  const int64_t variable,
  const int64_t step,
  const bool write,
  const Function& function )
{
  std::vector< double > values;
  for_each_source_and_row( part, first, end,
    [ & ]( const uint32_t pre, const size_t row )
    {
      const RowShape shape = part.synapses->shape( row );
      if ( variable <= DELAY )
      {
        double delay = part.axons.delay( row );
        double& shared = variable == DELAY ? delay : part.plastic->source_value( row, FIRST_OF_THE_ROW - variable );
        values.assign( shape.size, shared );
        function( pre, shape, values.data() );
        shared = values[ shape.gap == 0 ];
        return;
      }
      values.resize( shape.size );
      part.synapses->read( row, variable, origin.step + step, values.data() );
      if ( shape.gap != RowShape::NO_GAP )
      {
        values[ shape.gap ] = 0;
      }
      // In a matrix, NaN would pass for a missing synapse.
      const double largest = variable == SynapseRows::PRESENT_WEIGHT ? DBL_MAX : INFINITY;
      if ( not write and std::ranges::count_if( values, [ & ]( const double x ) { return not( std::abs( x ) <= largest ); } ) )
      {
        throw std::runtime_error( "a weight, or other state of a rule, is not finite" );
      }
      function( pre, shape, values.data() );
      if ( write )
      {
        part.synapses->write( row, variable, values.data() );
      }
    } );
}

// The synapses from one source, as one row for each delay. `places` are theirs in the lists.
inline void
add_rows_of_source( LocalProjection& part, const uint32_t pre, std::vector< int64_t >& places, const int32_t* post, const double* weights, const int32_t* delays )
{
  const auto delay_at = [ & ]( const int64_t place ) { return delays[ place ]; };
  if ( not std::ranges::is_sorted( places, {}, delay_at ) )
  {
    std::ranges::stable_sort( places, {}, delay_at );
  }
  thread_local std::vector< uint32_t > columns;
  thread_local std::vector< double > own_weights;
  for ( auto first = places.begin(); first != places.end(); first += columns.size() )
  {
    const auto end = std::ranges::upper_bound( first, places.end(), delay_at( *first ), {}, delay_at );
    columns.resize( end - first );
    own_weights.resize( end - first );
    std::transform( first, end, columns.begin(), [ & ]( const int64_t i ) { return part.column_of_post[ post[ i ] ]; } );
    std::transform( first, end, own_weights.begin(), [ & ]( const int64_t i ) { return weights[ i ]; } );
    part.synapses->add_row( columns, own_weights.data() );
    part.axons.add_row( pre, delay_at( *first ) );
  }
}

inline void
note_sources( LocalProjection& part, const std::span< const int32_t > ids )
{
  const auto [ lowest, highest ] = std::ranges::minmax( ids );
  part.lowest_source_id = lowest;
  part.pre_of_source.assign( highest - lowest + 1, -1 );
  for ( size_t pre = 0; pre < ids.size(); ++pre )
  {
    part.pre_of_source[ ids[ pre ] - lowest ] = pre;
  }
}

// Has NEST tell this thread of a source's spikes, unless it does so already or need not.
inline void
link_source( const size_t thread, const uint32_t number, const uint32_t pre, const size_t id, const double min_delay )
{
  LocalProjection& part = networks[ thread ].projections[ number ];
  if ( part.needs_links and pre >= part.linked_sources )
  {
    kernel().connection_manager.connect( id, networks[ thread ].populations[ part.population ].nodes.front(), thread,
      kernel().model_manager.get_synapse_model_id( ROW_LINK ), Dictionary(), min_delay, LinkAddress { number, pre }.as_weight() );
    part.linked_sources = pre + 1;
  }
}

inline void
exchange( double& ours, double& theirs, const bool write )
{
  ( write ? ours : theirs ) = write ? theirs : ours;
}

extern "C"
{

// Without `make` its synapses are static.
Message
add_projection( MakePlasticRows* make, const int32_t* source_ids, const int64_t source_count, const bool needs_links, const int64_t population, const int64_t port, const int32_t* target_ids, const int64_t count, const double* first_state, const int32_t* read_variables, const int64_t reads )
{
  announce_connections();
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      LocalProjection& part = networks[ thread ].projections.emplace_back();
      part.population = population;
      part.port = port;
      part.needs_links = needs_links;
      note_sources( part, std::span( source_ids, source_count ) );
      part.column_of_post.assign( count, part.NO_COLUMN );
      part.column_of_cell.assign( networks[ thread ].populations.at( population ).nodes.size(), part.NO_COLUMN );
      std::vector< uint32_t >& cells = part.cell_of_column;
      for ( int64_t post = 0; post < count; ++post )
      {
        if ( const Cell* const cell = static_cast< Cell* >( local_node( target_ids[ post ], thread ) ) )
        {
          part.column_of_post[ post ] = part.column_of_cell[ cell->place ] = cells.size();
          part.post_of_column.push_back( post );
          cells.push_back( cell->place );
        }
      }
      if ( not make )
      {
        part.synapses = make_static_rows( cells );
        return;
      }
      const std::vector< uint32_t > variables( read_variables, read_variables + reads );
      NeuronGroup& group = *networks[ thread ].populations[ population ].group;
      part.synapses.reset( part.plastic = make( { group, cells, variables }, first_state, tics_per_step() ) );
      part.reads_targets = reads;
    } );
}

// Feeds a modulatory port of a Projection's rule with the spikes of some cells. It takes the next number.
Message
add_modulator( const int64_t modulated, const int64_t port, const int32_t* source_ids, const int64_t count, const bool needs_links, const double* min_delay )
{
  announce_connections();
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      auto& projections = networks[ thread ].projections;
      LocalProjection& part = projections.emplace_back();
      part.modulated = projections.at( modulated ).plastic;
      part.population = projections[ modulated ].population;
      part.port = port;
      part.needs_links = needs_links;
      note_sources( part, std::span( source_ids, count ) );
      for ( int64_t pre = 0; pre < count and not projections[ modulated ].cell_of_column.empty(); ++pre )
      {
        link_source( thread, projections.size() - 1, pre, source_ids[ pre ], *min_delay );
        part.axons.add_row( pre, 1 );
      }
    } );
}

Message
set_rule( const int64_t number, const double* parameters, const bool is_plastic )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.plastic->set_rule( parameters, is_plastic ); } );
}

Message
restart_synapses( const int64_t number, const double* first_state )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.plastic->restart( first_state ); } );
}

// `pre` ascends, also from one call to the next. Delays are in steps, and `min_delay` in ms.
Message
add_rows( const int64_t number, const int32_t* source_ids, const int32_t* pre, const int32_t* post, const double* weights, const int32_t* delays, const int64_t count, const double* min_delay, const bool are_new )
{
  if ( are_new )
  {
    announce_connections();
  }
  return on_each_part( number,
    [ & ]( LocalProjection& part, const size_t thread )
    {
      std::vector< int64_t > places;
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( part.column_of_post[ post[ i ] ] != part.NO_COLUMN )
        {
          places.push_back( i );
        }
        if ( places.empty() or ( i + 1 < count and pre[ i + 1 ] == pre[ i ] ) )
        {
          continue;
        }
        link_source( thread, number, pre[ i ], source_ids[ pre[ i ] ], *min_delay );
        add_rows_of_source( part, pre[ i ], places, post, weights, delays );
        places.clear();
      }
    } );
}

// To add the same synapses again with other delays, while no spike is on its way to them.
Message
remove_rows( const int64_t number )
{
  return on_each_part( number,
    []( LocalProjection& part, size_t )
    {
      part.synapses->remove_rows();
      part.axons.remove_rows();
    } );
}

// The spikes on their way to static rows after `step` take their weights now, and leave the rows.
Message
detach_spikes( const int64_t number, const int64_t step )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, const size_t thread )
    {
      std::vector< double > weights;
      for ( int64_t arrival = step + 1; arrival <= step + int64_t( part.axons.horizon() ); ++arrival )
      {
        for ( const uint32_t row : std::exchange( part.axons.reached_in( arrival ), {} ) )
        {
          const RowShape shape = part.synapses->shape( row );
          weights.resize( shape.size );
          part.synapses->read( row, SynapseRows::PRESENT_WEIGHT, step, weights.data() );
          auto& inputs = networks[ thread ].delayed_spikes[ arrival ];
          shape.for_each_synapse( [ & ]( const size_t slot, const size_t column )
            { inputs.push_back( { part.population, part.cell_of_column[ column ], part.port, weights[ slot ] } ); } );
        }
      }
    } );
}

// Before the first step: spikes from before a checkpoint, in steps up to 0, which some rows still await.
Message
resend_spikes( const int64_t number, const int32_t* pre, const int64_t* steps, const int64_t count )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, size_t )
    {
      for ( int64_t i = 0; i < count; ++i )
      {
        part.axons.send( pre[ i ], steps[ i ] );
      }
    } );
}

// This and the next two are of the synapses whose source is in [first, end).
Message
count_synapses( const int64_t number, const int64_t first, const int64_t end, int64_t* count )
{
  return guarded( [ & ] { *count = synapses_before( networks.size(), number, first, end ); } );
}

Message
list_synapses( const int64_t number, const int64_t first, const int64_t end, int32_t* pre, int32_t* post )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, const size_t thread )
    {
      size_t i = synapses_before( thread, number, first, end );
      for_each_source_and_row( part, first, end,
        [ & ]( const uint32_t source, const size_t row )
        {
          part.synapses->shape( row ).for_each_synapse(
            [ & ]( size_t, const size_t column )
            {
              pre[ i ] = source;
              post[ i++ ] = part.post_of_column[ column ];
            } );
        } );
    } );
}

Message
exchange_synapse_list( const int64_t number, const int64_t variable, const int64_t step, const int64_t first, const int64_t end, double* list, const bool write )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, const size_t thread )
    {
      double* next = list + synapses_before( thread, number, first, end );
      for_each_row( part, first, end, variable, step, write,
        [ & ]( size_t, const RowShape& shape, double* values )
        { shape.for_each_synapse( [ & ]( const size_t slot, size_t ) { exchange( values[ slot ], *next++, write ); } ); } );
    } );
}

// A variable that is kept once for each source, or each target. Other threads hold the same source.
Message
exchange_side_values( const int64_t number, const bool of_source, const int64_t variable, double* values, const bool write )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, size_t )
    {
      part.plastic->catch_up();
      const std::scoped_lock lock( one_thread_at_a_time );
      if ( of_source )
      {
        for_each_source_and_row( part, 0, UINT32_MAX,
          [ & ]( const uint32_t pre, const size_t row ) { exchange( part.plastic->source_value( row, variable ), values[ pre ], write ); } );
      }
      else
      {
        for ( size_t column = 0; column < part.post_of_column.size(); ++column )
        {
          exchange( part.plastic->target_value( column, variable ), values[ part.post_of_column[ column ] ], write );
        }
      }
    } );
}

Message
catch_up_rows( const int64_t number )
{
  return on_each_part( number, []( LocalProjection& part, size_t ) { part.plastic->catch_up(); } );
}

Message
evolve_synapses( const int64_t number, const int64_t step )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.plastic->evolve_to( origin.step + step ); } );
}

Message
refuse_spikes_until( const int64_t number, const int64_t step )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.plastic->refuse_spikes_until( step ); } );
}

// A target's synapses are added up in one order on any threads and ranks.
Message
sum_by_target( const int64_t number, const int64_t step, double* sums )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, size_t )
    {
      for_each_row( part, 0, UINT32_MAX, SynapseRows::PRESENT_WEIGHT, step, false,
        [ & ]( size_t, const RowShape& shape, const double* weights )
        { shape.for_each_synapse( [ & ]( const size_t slot, const size_t column ) { sums[ part.post_of_column[ column ] ] += weights[ slot ]; } ); } );
    } );
}

// For the next run. The Projections have the same targets, and `settings` is as Normalisation::Settings.
Message
add_normalisation( const int64_t* numbers, const int64_t count, const double* settings, const double* sums )
{
  return on_each_part( *numbers,
    [ & ]( LocalProjection& first, const size_t thread )
    {
      std::vector< PlasticRows* > parts;
      std::vector< double > wanted;
      std::ranges::transform( std::span( numbers, count ), std::back_inserter( parts ), [ & ]( const int64_t number ) { return networks[ thread ].projections.at( number ).plastic; } );
      std::ranges::transform( first.post_of_column, std::back_inserter( wanted ), [ & ]( const uint32_t post ) { return sums[ post ]; } );
      networks[ thread ].normalisations.emplace_back( parts, *reinterpret_cast< const Normalisation::Settings* >( settings ), wanted );
    } );
}

// Adds each weight, as a WeightSum, to sums[ start_of_pre[ pre ] + place_of_post[ post ] ].
Message
sum_weights( const int64_t number, const int64_t step, const int32_t* start_of_pre, const int32_t* place_of_post, int64_t* sums )
{
  return on_each_part( number,
    [ & ]( LocalProjection& part, size_t )
    {
      // Neighbouring rows mostly share their start, and are added up column by column first.
      std::vector< int64_t > by_column( part.post_of_column.size() );
      int32_t start = 0;
      const auto flush = [ & ]
      {
        const std::scoped_lock lock( one_thread_at_a_time );
        for ( size_t column = 0; column < by_column.size(); ++column )
        {
          sums[ start + place_of_post[ part.post_of_column[ column ] ] ] += std::exchange( by_column[ column ], 0 );
        }
      };
      for_each_row( part, 0, UINT32_MAX, SynapseRows::PRESENT_WEIGHT, step, false,
        [ & ]( const size_t pre, const RowShape& shape, const double* weights )
        {
          if ( start_of_pre[ pre ] != start )
          {
            flush();
            start = start_of_pre[ pre ];
          }
          if ( not shape.columns and WeightSum::add_small( weights, shape.size, by_column.data() ) )
          {
            return;
          }
          shape.for_each_synapse( [ & ]( const size_t slot, const size_t column )
            { by_column[ column ] += WeightSum::encode( weights[ slot ] ); } );
        } );
      flush();
    } );
}
}

}
