// The extension module, and the C functions through which Python reads and writes many
// neurons or synapses at once. Each returns an error message, or null.
//
// NEST offers no bulk access to connections, so this file reads its private tables and is
// compiled with -fno-access-control. That ties it to one minor version of NEST.

#include <exception>
#include <tuple>

#include "connection_manager_impl.h"
#include "connector_base_impl.h"
#include "model_manager_impl.h"
#include "genericmodel_impl.h"
#include "nest_extension_interface.h"

#include "learning.h"

namespace pynn_net
{

using nest::kernel;

template < typename Function >
void
for_each_rule( const Function& function )
{
  [ & ]< typename... Rule >( std::tuple< Rule... >* )
  {
    ( function.template operator()< Rule >(), ... );
  }( static_cast< Rules* >( nullptr ) );
}

// Calls function( synapses, rule ) if this thread has synapses of that model, and it is ours.
template < typename Function >
void
with_synapses( const size_t thread, const size_t model, const Function& function )
{
  for_each_rule(
    [ & ]< typename Rule >()
    {
      nest::ConnectorBase* const any = kernel().connection_manager.connections_[ thread ][ model ];
      if ( auto* connector = dynamic_cast< nest::Connector< Synapse< Rule > >* >( any ) )
      {
        const auto& shared = kernel().model_manager.get_connection_model( model, thread ).get_common_properties();
        function( connector->C_, static_cast< const SharedProperties< Rule >& >( shared ).rule );
      }
    } );
}

template < typename Function >
const char*
guarded( const Function& function )
{
  static std::string message;
  try
  {
    function();
    return nullptr;
  }
  catch ( const std::exception& error )
  {
    message = error.what();
    return message.c_str();
  }
}

template < typename Function >
const char*
on_each_thread( const Function& function )
{
  std::exception_ptr failure;
#pragma omp parallel
  {
    try
    {
      function( kernel().vp_manager.get_thread_id() );
    }
    catch ( ... )
    {
#pragma omp critical
      failure = std::current_exception();
    }
  }
  return failure ? guarded( [ & ] { std::rethrow_exception( failure ); } ) : nullptr;
}

// Arrays with one entry a synapse list them thread by thread, in the order of storage.
size_t
synapses_before( const size_t thread, const size_t model )
{
  size_t count = 0;
  for ( size_t earlier = 0; earlier < thread; ++earlier )
  {
    with_synapses( earlier, model, [ & ]( auto& synapses, auto& ) { count += synapses.size(); } );
  }
  return count;
}

// Calls function( source ID, target ID, weight ) for each synapse of a model on a thread.
template < typename Function >
void
for_each_address( const size_t thread, const size_t model, const Function& function )
{
  with_synapses( thread,
    model,
    [ & ]( auto& synapses, auto& )
    {
      std::vector< int32_t > node_ids;
      for ( const auto& entry : kernel().node_manager.get_local_nodes( thread ) )
      {
        node_ids.push_back( entry.get_node_id() );
      }
      auto source = kernel().connection_manager.source_table_.get_thread_local_sources( thread )[ model ].begin();
      for ( const auto& synapse : synapses )
      {
        function( source->get_node_id(), node_ids[ synapse.target_.target_ ], synapse.state.w_ );
        ++source;
      }
    } );
}

struct Module : nest::NESTExtensionInterface
{
  void
  initialize() override
  {
    sheets.assign( kernel().vp_manager.get_num_threads(), {} );
    nest::register_node_model< Neuron >( NeuronModel::NAME );
    for_each_rule(
      []< typename Rule >() { nest::register_connection_model< Registration< Rule >::template Type >( Rule::NAME ); } );
  }
};

extern "C"
{

Module tunedmodule_LTX_module;

const char*
exchange_neuron_values( const char* name, const int32_t* ids, double* values, const int64_t count, const bool write )
{
  return guarded(
    [ & ]
    {
      const Field< NeuronFields > field( name );
      for ( int64_t i = 0; i < count; ++i )
      {
        const size_t thread = kernel().vp_manager.vp_to_thread( kernel().vp_manager.node_id_to_vp( ids[ i ] ) );
        auto& neuron = dynamic_cast< Neuron& >( *kernel().node_manager.get_node_or_proxy( ids[ i ], thread ) );
        NeuronFields changed = neuron.fields;
        field.exchange( changed, values[ i ], write );
        changed.check();
        neuron.fields = changed;
      }
    } );
}

// Targets must be local. Ascending sources spare NEST its sort before the first step.
const char*
connect_many( const int64_t model, const int32_t* sources, const int32_t* targets, const double* weights, const int64_t count )
{
  kernel().node_manager.update_thread_local_node_data();
  kernel().connection_manager.set_connections_have_changed();
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      std::vector< nest::Node* > own( kernel().node_manager.size() + 1 );
      for ( const auto& entry : kernel().node_manager.get_local_nodes( thread ) )
      {
        own[ entry.get_node_id() ] = entry.get_node();
      }
      const Dictionary defaults;
      nest::Node* source = nullptr;
      int32_t source_id = 0;
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( nest::Node* const target = own[ targets[ i ] ] )
        {
          if ( sources[ i ] != source_id )
          {
            source_id = sources[ i ];
            source = kernel().node_manager.get_node_or_proxy( source_id, thread );
          }
          kernel().connection_manager.connect_( *source, *target, source_id, thread, model, defaults, NAN, weights[ i ] );
        }
      }
    } );
}

const char*
read_addresses( const int64_t model, int32_t* sources, int32_t* targets )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      size_t i = synapses_before( thread, model );
      for_each_address( thread,
        model,
        [ & ]( const int32_t source, const int32_t target, double )
        {
          sources[ i ] = source;
          targets[ i++ ] = target;
        } );
    } );
}

const char*
exchange_synapse_values( const int64_t model, const char* name, double* values, const bool write )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      with_synapses( thread,
        model,
        [ & ]< typename Rule >( auto& synapses, const Rule& )
        {
          const Field< typename Rule::State > field( name );
          double* value = values + synapses_before( thread, model );
          for ( auto& synapse : synapses )
          {
            field.exchange( synapse.state, *value++, write );
          }
        } );
    } );
}

// Adds each weight, in units of 2^-30, to sums[ row_start[ source ] + column[ target ] ].
const char*
sum_weights( const int64_t model, const int32_t* row_start, const int32_t* column, int64_t* sums, const int64_t size )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      std::vector< int64_t > own( size );
      for_each_address( thread,
        model,
        [ & ]( const int32_t source, const int32_t target, const double weight )
        { own[ row_start[ source ] + column[ target ] ] += FixedPoint< 30 >::encode( weight ); } );
#pragma omp critical
      std::transform( own.begin(), own.end(), sums, sums, std::plus() );
    } );
}

// A synapse learns from its target's spikes only when its source next spikes. This brings
// all of them up to `step`, after which the neurons can forget those spikes.
const char*
settle( const int64_t step )
{
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      for ( size_t model = 0; model < kernel().connection_manager.connections_[ thread ].size(); ++model )
      {
        with_synapses( thread,
          model,
          [ & ]( auto& synapses, const auto& rule ) { catch_up_all( synapses, rule, thread, step ); } );
      }
      for ( auto& history : sheets[ thread ].histories )
      {
        std::erase_if( history, [ & ]( const int32_t spike ) { return spike <= step; } );
      }
    } );
}

const char*
measure_longest_history( int64_t* longest )
{
  for ( const Sheet& sheet : sheets )
  {
    for ( const auto& history : sheet.histories )
    {
      *longest = std::max< int64_t >( *longest, history.size() );
    }
  }
  return nullptr;
}
}

}
