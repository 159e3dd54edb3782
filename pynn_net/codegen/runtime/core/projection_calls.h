// Making, reading and writing tuned projections. Indices are those of a Projection's two sides.
#pragma once

#include <cfloat>
#include <ranges>

#include "calls.h"
#include "cell.h"
#include "row_link.h"

namespace pynn_net
{

inline constexpr const char* ROW_LINK = "pynn_net_row_link";

template < typename Function >
Message
on_each_part( const size_t number, const Function& function )
{
  return on_each_thread( [ & ]( const size_t thread ) { function( networks[ thread ].projections.at( number ), thread ); } );
}

// The rows whose source is in [first, end).
inline auto
rows_of( const LocalProjection& part, const uint32_t first, const uint32_t end )
{
  const auto row_of = [ & ]( const uint32_t pre ) -> size_t { return std::ranges::lower_bound( part.pre_of_row, pre ) - part.pre_of_row.begin(); };
  return std::views::iota( row_of( first ), row_of( end ) );
}

// Lists of synapses go thread by thread, and row by row.
inline size_t
synapses_before( const size_t thread, const size_t number, const uint32_t first, const uint32_t end )
{
  size_t count = 0;
  for ( size_t earlier = 0; earlier < thread; ++earlier )
  {
    const LocalProjection& part = networks[ earlier ].projections.at( number );
    for ( const size_t row : rows_of( part, first, end ) )
    {
      const RowShape shape = part.synapses->shape( row );
      count += shape.size - ( shape.gap != RowShape::NO_GAP );
    }
  }
  return count;
}

// Calls function( pre, shape, values by slot ) for each row whose source is in [first, end).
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
  for ( const size_t row : rows_of( part, first, end ) )
  {
    const RowShape shape = part.synapses->shape( row );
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
    function( part.pre_of_row[ row ], shape, values.data() );
    if ( write )
    {
      part.synapses->write( row, variable, values.data() );
    }
  }
}

inline void
exchange( double& ours, double& theirs, const bool write )
{
  ( write ? ours : theirs ) = write ? theirs : ours;
}

extern "C"
{

Message
add_projection( MakeSynapseRows* make, const int64_t population, const int64_t port, const int32_t* target_ids, const int64_t count, const double* first_state )
{
  announce_connections();
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      LocalProjection& part = networks[ thread ].projections.emplace_back();
      part.population = population;
      part.port = port;
      part.column_of_post.assign( count, part.NO_COLUMN );
      part.column_of_cell.assign( networks[ thread ].populations.at( population ).nodes.size(), part.NO_COLUMN );
      std::vector< uint32_t > cells;
      for ( int64_t post = 0; post < count; ++post )
      {
        if ( const Cell* const cell = static_cast< Cell* >( local_node( target_ids[ post ], thread ) ) )
        {
          part.column_of_post[ post ] = part.column_of_cell[ cell->place ] = cells.size();
          part.post_of_column.push_back( post );
          cells.push_back( cell->place );
        }
      }
      part.synapses.reset( make( cells, first_state, tics_per_step() ) );
    } );
}

Message
set_rule( const int64_t number, const double* parameters, const bool is_plastic )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.synapses->set_rule( parameters, is_plastic ); } );
}

Message
restart_synapses( const int64_t number, const double* first_state )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.synapses->restart( first_state ); } );
}

// `pre` ascends, also from one call to the next.
Message
add_rows( const int64_t number, const int32_t* source_ids, const int32_t* pre, const int32_t* post, const double* weights, const int64_t count )
{
  announce_connections();
  const size_t model = kernel().model_manager.get_synapse_model_id( ROW_LINK );
  return on_each_part( number,
    [ & ]( LocalProjection& part, const size_t thread )
    {
      const Dictionary no_parameters;
      std::vector< uint32_t > columns;
      std::vector< double > own_weights;
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( const int32_t column = part.column_of_post[ post[ i ] ]; column != part.NO_COLUMN )
        {
          columns.push_back( column );
          own_weights.push_back( weights[ i ] );
        }
        if ( not columns.empty() and ( i + 1 == count or pre[ i + 1 ] != pre[ i ] ) )
        {
          kernel().connection_manager.connect( source_ids[ pre[ i ] ],
            networks[ thread ].populations[ part.population ].nodes.front(),
            thread,
            model,
            no_parameters,
            nest::Time::get_resolution().get_ms(),
            LinkAddress { uint32_t( number ), uint32_t( part.pre_of_row.size() ) }.as_weight() );
          part.synapses->add_row( columns, own_weights.data() );
          part.pre_of_row.push_back( pre[ i ] );
          columns.clear();
          own_weights.clear();
        }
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
      for ( const size_t row : rows_of( part, first, end ) )
      {
        part.synapses->shape( row ).for_each_synapse(
          [ & ]( size_t, const size_t column )
          {
            pre[ i ] = part.pre_of_row[ row ];
            post[ i++ ] = part.post_of_column[ column ];
          } );
      }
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
      part.synapses->catch_up();
      const auto& indices = of_source ? part.pre_of_row : part.post_of_column;
#pragma omp critical
      for ( size_t i = 0; i < indices.size(); ++i )
      {
        double& value = of_source ? part.synapses->source_value( i, variable ) : part.synapses->target_value( i, variable );
        exchange( value, values[ indices[ i ] ], write );
      }
    } );
}

Message
catch_up_rows( const int64_t number )
{
  return on_each_part( number, []( LocalProjection& part, size_t ) { part.synapses->catch_up(); } );
}

Message
evolve_synapses( const int64_t number, const int64_t step )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.synapses->evolve_to( origin.step + step ); } );
}

Message
refuse_spikes_until( const int64_t number, const int64_t step )
{
  return on_each_part( number, [ & ]( LocalProjection& part, size_t ) { part.synapses->refuse_spikes_until( step ); } );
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
#pragma omp critical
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
